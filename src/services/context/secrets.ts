import { createCipheriv, createDecipheriv, createHmac, timingSafeEqual } from 'node:crypto';
import type { Ticket } from '../../ingest/accounts/sessions.js';
import { sha256 } from '../../matrix/signing.js';
import { pooledRandomBytes } from '../../support/random.js';
import type { Homeserver } from './homeserver.js';

type Purpose =
  | 'auth session'
  | 'auth stage'
  | `awaited address to ${'add' | 'register'}`
  | 'browser'
  | 'email link'
  | 'browser session'
  | 'device code'
  | 'device request'
  | 'form'
  | 'id token key'
  | 'new member'
  | 'oauth client'
  | 'oauth code'
  | 'oauth session'
  | 'provider visit'
  | 'login token'
  | 'openid token'
  | 'nonce'
  | 'registration token'
  | 'first administrator';

interface OpenedTicket<Subject> {
  readonly subject: Subject;
  readonly basis: number | undefined;
  readonly ticket: Ticket;
}

const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export const hashToken = (token: string): string => sha256(token, 'base64url');

export const sameSecret = (a: string, b: string): boolean =>
  timingSafeEqual(Buffer.from(hashToken(a)), Buffer.from(hashToken(b)));

/** Secrets that every node can check, because their keys are derived from the signing key and the log's ID. */
export class Secrets {
  readonly #root: string;

  constructor({ signingKey, rooms }: Homeserver) {
    // Ed25519 signatures are deterministic, and the server never signs text that is not JSON for anyone else.
    this.#root = signingKey.sign(`engram account secrets ${rooms.logId}`);
  }

  digest(purpose: Purpose, text: string): string {
    return createHmac('sha256', this.#key(`digest ${purpose}`))
      .update(text)
      .digest('base64url');
  }

  seal(purpose: Purpose, text: string): string {
    const nonce = pooledRandomBytes(NONCE_BYTES);
    const cipher = createCipheriv('aes-256-gcm', this.#key(purpose), nonce);
    return Buffer.concat([nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()]).toString('base64url');
  }

  open(purpose: Purpose, sealed: string): string | undefined {
    const bytes = Buffer.from(sealed, 'base64url');
    // The decoder forgives much, and a second spelling of a ticket would be a second use of it.
    if (bytes.length < NONCE_BYTES + TAG_BYTES || bytes.toString('base64url') !== sealed) return undefined;
    const cipher = createDecipheriv('aes-256-gcm', this.#key(purpose), bytes.subarray(0, NONCE_BYTES));
    cipher.setAuthTag(bytes.subarray(-TAG_BYTES));
    try {
      return Buffer.concat([cipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), cipher.final()]).toString();
    } catch {
      return undefined;
    }
  }

  /** `basis` is the position of a record that the ticket rests on. A node of the first release ignores it. */
  issueTicket(purpose: Purpose, subject: string | object, lifetimeMs: number, basis?: number): string {
    return this.seal(purpose, JSON.stringify([subject, Date.now() + lifetimeMs, ...(basis ? [basis] : [])]));
  }

  /** Undefined if it is forged or has expired. Whether it is spent is for a decider to say. */
  readTicket<Subject = string>(purpose: Purpose, text: string): OpenedTicket<Subject> | undefined {
    const opened = this.open(purpose, text);
    if (opened === undefined) return undefined;
    const [subject, expiresMs, basis] = JSON.parse(opened) as [Subject, number, number?];
    return expiresMs > Date.now() ? { subject, basis, ticket: { ticketHash: hashToken(text), expiresMs } } : undefined;
  }

  #key(label: string): Buffer {
    return createHmac('sha256', this.#root).update(label).digest();
  }
}
