import { Parser } from 'htmlparser2';

const MAX_PROPERTIES = 50;
const MAX_VALUE_LENGTH = 1000;

function decode(bytes: Buffer, contentType: string): string {
  const declared = /charset=["']?([\w-]+)/i.exec(`${contentType} ${bytes.toString('latin1', 0, 2048)}`)?.[1];
  try {
    return new TextDecoder(declared ?? 'utf-8').decode(bytes);
  } catch {
    return bytes.toString();
  }
}

/** A page's Open Graph properties, with its title and description where it has none. */
export function summarisePage(bytes: Buffer, contentType: string): Map<string, string> {
  const properties = new Map<string, string>();
  let [title, description, inTitle] = ['', '', false];
  const add = (name: string, value: string): void => {
    const text = Array.from(
      value
        .slice(0, 4 * MAX_VALUE_LENGTH)
        .replace(/\s+/g, ' ')
        .trim(),
    )
      .slice(0, MAX_VALUE_LENGTH)
      .join('');
    if (text && !properties.has(name)) properties.set(name, text);
  };
  new Parser({
    onopentag(tag, { property, name, content = '' }) {
      inTitle = tag === 'title' && title === '';
      const key = tag === 'meta' ? (property ?? name ?? '') : '';
      if (/^og:[\w:]{1,50}$/.test(key) && properties.size < MAX_PROPERTIES) add(key, content);
      if (key === 'description') description ||= content;
    },
    ontext(text) {
      if (inTitle) title += text;
    },
    onclosetag() {
      inTitle = false;
    },
  }).end(decode(bytes, contentType));
  add('og:title', title);
  add('og:description', description);
  return properties;
}
