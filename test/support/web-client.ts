import { Parser } from 'htmlparser2';

/** A page as a person meets it: its text, its links and its forms. */
function read(markup) {
  const page = { text: '', title: '', links: [], forms: [] };
  let open;
  new Parser({
    onopentag(tag, attributes) {
      const form = page.forms.at(-1);
      if (tag === 'form') page.forms.push({ ...attributes, fields: {}, buttons: [] });
      if (tag === 'input' && attributes.name && attributes.type !== 'checkbox') {
        form.fields[attributes.name] = attributes.value ?? '';
      }
      if (!['a', 'button', 'h1'].includes(tag)) return;
      open = { tag, ...attributes, label: '' };
      if (tag !== 'h1') (tag === 'a' ? page.links : form.buttons).push(open);
    },
    ontext(text) {
      page.text += text;
      if (open) open.label += text;
    },
    onclosetag(tag) {
      if (tag === 'h1') page.title = open.label;
      if (tag === open?.tag) open = undefined;
    },
  }).end(markup);
  return { ...page, text: page.text.replace(/\s+/g, ' ') };
}

/**
 * A browser with cookies and no scripts. It follows redirects among `origins`, and stops at one that leads elsewhere,
 * which is then its `location`.
 */
export class WebClient {
  cookies = new Map();
  page;

  constructor(public origins: string[]) {}

  async open(url, init = {}) {
    const target = new URL(url, this.page?.url ?? this.origins[0]);
    const cookie = [...this.cookies].map(([name, value]) => `${name}=${value}`).join('; ');
    const response = await fetch(target, { ...init, redirect: 'manual', headers: { cookie, ...init.headers } });
    for (const line of response.headers.getSetCookie()) {
      const [, name, value] = /^([^=]+)=([^;]*)/.exec(line);
      if (value) this.cookies.set(name, value);
      else this.cookies.delete(name);
    }
    const [markup, location] = [await response.text(), response.headers.get('location')];
    this.page = { url: target.href, status: response.status, headers: response.headers, markup, ...read(markup) };
    if (location === null) return this.page;
    const next = new URL(location, target);
    return this.origins.includes(next.origin) ? this.open(next) : Object.assign(this.page, { location: next });
  }

  follow(label) {
    const link = this.page.links.find((one) => one.label === label);
    if (!link) throw new Error(`No link "${label}" on: ${this.page.text}`);
    return this.open(link.href);
  }

  /** Presses a button, with these fields filled in. */
  press(label, typed = {}, headers = {}) {
    const form = this.page.forms.find(({ buttons }) => buttons.some((button) => button.label === label));
    if (!form) throw new Error(`No button "${label}" on: ${this.page.text}`);
    const { name, value } = form.buttons.find((button) => button.label === label);
    const body = new URLSearchParams({ ...form.fields, ...(name && { [name]: value }), ...typed });
    if (form.method === 'get') return this.open(`${form.action}?${body}`);
    return this.open(form.action, { method: 'POST', body, headers });
  }
}
