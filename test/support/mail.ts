import { once } from 'node:events';
import { simpleParser } from 'mailparser';
import { SMTPServer } from 'smtp-server';
import { atEnd, freePort } from './scratch.js';

/** A mail server on loopback that keeps what it is given. It refuses recipients whose name starts with `unknown`. */
export class MailServer {
  /** Parsed, each with the `recipients` of its envelope and its `link`. */
  mails = [];
  #smtp;

  constructor(
    readonly port: number,
    readonly options: object,
  ) {}

  /** `options` are those of `SMTPServer`. */
  static async start(options = {}) {
    const server = new MailServer(await freePort(), options);
    await server.resume();
    atEnd(() => server.stop());
    return server;
  }

  /** For the `email` key of a configuration. */
  get settings() {
    return { smtp_url: `smtp://127.0.0.1:${this.port}`, from: 'no-reply@example.org' };
  }

  to = (address) => this.mails.filter(({ recipients }) => recipients.includes(address));

  async resume() {
    this.#smtp = new SMTPServer({
      authOptional: true,
      disableReverseLookup: true,
      logger: false,
      closeTimeout: 100,
      onRcptTo: ({ address }, _session, done) => done(address.startsWith('unknown') ? new Error('No such user') : null),
      onData: async (stream, { envelope, secure, user }, done) => {
        const mail = await simpleParser(stream);
        const recipients = envelope.rcptTo.map(({ address }) => address);
        this.mails.push({ ...mail, recipients, secure, user, link: /^http\S+/m.exec(mail.text)?.[0] });
        done();
      },
      ...this.options,
    }).on('error', () => {});
    await once(this.#smtp.listen(this.port, '127.0.0.1'), 'listening');
  }

  stop = () => new Promise((resolve) => this.#smtp.close(resolve));
}

/** Opens a page as a browser would, perhaps on another node than its URL names. `submit` sends the page's form. */
export async function openPage(url, node?) {
  const at = (link) => new URL(new URL(link, url).href.replace(/^\w+:\/\/[^/]+/, ''), node?.url ?? url);
  const response = await fetch(at(url), { redirect: 'manual' });
  const text = await response.text();
  const cookie = response.headers.getSetCookie().map((line) => line.split(';')[0]);
  const hidden = [...text.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)].map((match) => match.slice(1));
  const action = /<form[^>]* action="([^"]*)"/.exec(text)?.[1] ?? url;
  async function submit(fields = {}) {
    const body = new URLSearchParams({ ...Object.fromEntries(hidden), ...fields });
    const answer = await fetch(at(action), { method: 'POST', headers: { cookie: cookie.join('; ') }, body });
    return { status: answer.status, text: await answer.text() };
  }
  return { status: response.status, text, submit };
}
