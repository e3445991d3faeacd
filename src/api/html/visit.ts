import { invalidParam } from '../../matrix/errors.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { Secrets, sameSecret } from '../../services/context/secrets.js';
import { randomLetters } from '../../support/random.js';
import { baseUrlOf } from '../http/base-url.js';
import { type Query, Reply, type RouteRequest } from '../modules/route.js';
import { type Content, type Html, html } from './html.js';
import { hidden } from './widgets.js';

/** Under `/_matrix`, because that is what every reverse proxy in front of a homeserver passes on. */
export const PAGES = '/_matrix/engram';

const BROWSER_COOKIE = 'engram_browser';
const CSRF_FIELD = 'csrf';
/** Browsers drop a larger cookie without a word. */
const MAX_COOKIE_BYTES = 4000;

const POLICY = "default-src 'none'; style-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'";

export const PAGE_HEADERS = {
  'content-security-policy': POLICY,
  'x-frame-options': 'DENY',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
};

/** Signing in ends in a redirect to a trusted client, and browsers hold each redirect after a form to `form-action`. */
function formPolicy({ settings }: Homeserver): string {
  const sources = settings.trusted_client_urls.map((text) => {
    const { origin, protocol } = new URL(text);
    // A policy cannot name an IPv6 address or the host of an app's own scheme.
    return /^https?:\/\/[a-z\d.:-]+$/.test(origin) ? origin : protocol;
  });
  return ["form-action 'self'", ...new Set(sources)].join(' ');
}

export interface Page {
  readonly title: string;
  readonly body: Content;
  readonly status?: number | undefined;
  readonly wide?: boolean;
  /** A file in `web/pages`. Without one, the page may run no script. */
  readonly script?: string;
  /** A form here is answered with a redirect to another site, which browsers hold to `form-action` too. */
  readonly leaves?: boolean;
}

export type Parameters = Readonly<Record<string, string | undefined>>;

export function queryOf(parameters: Parameters): string {
  const given = Object.entries(parameters).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return new URLSearchParams(given).toString();
}

/** One request of a browser, and the means to answer it. */
export class Visit<Path extends string = string> {
  readonly server: Homeserver;
  readonly query: Query;
  readonly baseUrl: string;
  #browserId: string | undefined;

  constructor(readonly request: RouteRequest<Path>) {
    this.server = request.server;
    this.query = request.query;
    this.baseUrl = baseUrlOf(request);
  }

  /** A field of the form that was sent. One that is missing or repeated is empty. */
  field(name: string): string {
    const value = this.request.body?.[name];
    return typeof value === 'string' ? value : '';
  }

  /** Undefined if none was chosen. */
  file(name: string): Buffer | undefined {
    const value: unknown = this.request.body?.[name];
    return Buffer.isBuffer(value) && value.length > 0 ? value : undefined;
  }

  /** A link to one of this server's paths. It keeps the browser on the host that it came to. */
  link(path: string, parameters: Parameters = {}): string {
    const query = queryOf(parameters);
    return `${this.baseUrl.replace(/^\w+:\/\/[^/]*/, '')}${path}${query && `?${query}`}`;
  }

  /** The whole query, to read or change. */
  get parameters(): URLSearchParams {
    return new URLSearchParams(/\?(.*)/s.exec(this.request.raw.url ?? '')?.[1]);
  }

  /** This page's path and query, for `link`. */
  get here(): string {
    const [path = ''] = (this.request.raw.url ?? '').split('?', 1);
    const query = this.parameters.toString();
    return `${path.replace(/\/$/, '')}${query && `?${query}`}`;
  }

  cookie(name: string): string | undefined {
    return this.request.cookies.get(this.#cookieName(name));
  }

  /** With a `maxAge` of 0 seconds the cookie is removed, and with none it lasts until the browser closes. */
  setCookie(name: string, value: string, maxAge?: number): void {
    if (value.length > MAX_COOKIE_BYTES) throw invalidParam("The app's request is too long. Tell its makers");
    const lifetime = maxAge === undefined ? {} : { maxAge };
    this.request.cookies.set(this.#cookieName(name), value, { secure: this.#isSecure, ...lifetime });
  }

  /** Stands for this browser, and cannot be worked out by any other. */
  get browserId(): string {
    if (this.#browserId) return this.#browserId;
    const known = this.cookie(BROWSER_COOKIE);
    const cookie = known || randomLetters(32);
    if (!known) this.setCookie(BROWSER_COOKIE, cookie);
    this.#browserId = this.server.service(Secrets).digest('browser', cookie);
    return this.#browserId;
  }

  /** Whether the form that was sent came from `form`, in this browser. */
  get isOwnForm(): boolean {
    const site = this.request.raw.headers['sec-fetch-site'] ?? 'same-origin';
    return (site === 'same-origin' || site === 'none') && sameSecret(this.field(CSRF_FIELD), this.#csrfToken);
  }

  /** `action` comes from `link`. */
  form(action: string, ...content: readonly Content[]): Html {
    return html`<form method="post" action="${action}">${hidden(CSRF_FIELD, this.#csrfToken)}${content}</form>`;
  }

  formWithFile(action: string, ...content: readonly Content[]): Html {
    const fields = [hidden(CSRF_FIELD, this.#csrfToken), content];
    return html`<form method="post" enctype="multipart/form-data" action="${action}">${fields}</form>`;
  }

  show({ title, body, status = 200, wide, script, leaves }: Page): Reply {
    const { serverName } = this.server;
    const page = html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<link rel="icon" href="data:,">
<link rel="stylesheet" href="${this.link(`${PAGES}/web/style.css`)}">
<title>${title} · ${serverName}</title>
</head>
<body class="${wide ? 'wide' : 'narrow'}">
<header><span class="mark" aria-hidden="true">${serverName.match(/[a-z\d]/i)?.[0]}</span>${serverName}</header>
<main>
<h1>${title}</h1>
${body}
</main>
${script && html`<script src="${this.link(`${PAGES}/web/${script}`)}"></script>`}
</body>
</html>`;
    const policy = [POLICY, !leaves && formPolicy(this.server), script && "script-src 'self'; connect-src 'self'"];
    return new Reply(status, page.text, {
      ...PAGE_HEADERS,
      'content-type': 'text/html; charset=utf-8',
      'content-security-policy': policy.filter(Boolean).join('; '),
    });
  }

  /** `location` comes from `link`, or has been checked. */
  redirect(location: string, status = 303): Reply {
    return new Reply(status, '', { ...PAGE_HEADERS, 'content-type': 'text/plain', location });
  }

  get #csrfToken(): string {
    return this.server.service(Secrets).digest('form', this.browserId);
  }

  get #isSecure(): boolean {
    return this.baseUrl.startsWith('https:');
  }

  /** The prefix keeps a neighbouring subdomain from planting the cookie. */
  #cookieName(name: string): string {
    return this.#isSecure ? `__Host-${name}` : name;
  }
}
