import type { RoomEvent } from '../pdu.js';

/** Why an event is not authorised. `rule` is a stable name, because the specification's numbers vary by version. */
export interface Rejection {
  readonly rule: string;
  readonly reason: string;
}

/** The state that an event is authorised against, by slot. */
export type AuthState = Pick<ReadonlyMap<string, RoomEvent>, 'get'>;

/** The outcome of the rules: the rule that decided, and the reason if it rejected. */
export type Ruling = { readonly allowed: true; readonly rule: string } | ({ readonly allowed: false } & Rejection);

export const allow = (rule: string): Ruling => ({ allowed: true, rule });
export const reject = (rule: string, reason: string): Ruling => ({ allowed: false, rule, reason });
