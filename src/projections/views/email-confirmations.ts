import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

/** What a mailed link shows of whoever follows it. */
export interface Mailbox {
  readonly email: string;
  /** For a password reset: the account, and its password when the mail was sent. */
  readonly userId?: string | undefined;
  readonly passwordPosition?: number | undefined;
}

export interface Confirmation extends Mailbox {
  readonly expiresMs: number;
  readonly position: number;
}

/** Those that have yet to be used. */
export const emailConfirmations = new Column<[sessionHash: string], Confirmation>('email_confirmations');

export const emailConfirmationsView = defineView({
  name: 'email_confirmations',
  version: 1,
  columns: [emailConfirmations],
  records: ['EmailConfirmed', 'EmailConfirmationEnded'],
  fold({ type, body, erasable: email = '', position }, draft) {
    if (type === 'EmailConfirmationEnded') return draft.delete(emailConfirmations, [body.sessionHash]);
    const { sessionHash, expiresMs, passwordPosition } = body;
    const userId = body.userId || undefined;
    draft.put(emailConfirmations, [sessionHash], { email, userId, passwordPosition, expiresMs, position });
  },
});
