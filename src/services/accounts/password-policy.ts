import { forbidden, invalidParam, MatrixError } from '../../matrix/errors.js';
import type { Homeserver } from '../context/homeserver.js';

export const MAX_PASSWORD_LENGTH = 512;

/** Letters and digits of every script count. */
const CHARACTER_RULES = [
  ['require_digit', /\p{Nd}/u, 'M_PASSWORD_NO_DIGIT', 'a digit'],
  ['require_symbol', /[^\p{L}\p{M}\p{Nd}]/u, 'M_PASSWORD_NO_SYMBOL', 'a symbol'],
  ['require_uppercase', /\p{Lu}/u, 'M_PASSWORD_NO_UPPERCASE', 'a capital letter'],
  ['require_lowercase', /\p{Ll}/u, 'M_PASSWORD_NO_LOWERCASE', 'a small letter'],
] as const;

export function requirePasswordLogin({ settings }: Homeserver): void {
  if (!settings.password_login)
    throw forbidden('This server takes no passwords. Sign in through its identity provider');
}

export function checkNewPassword({ settings: { password_policy: policy } }: Homeserver, password: string): void {
  if (password.length > MAX_PASSWORD_LENGTH) {
    throw invalidParam(`A password may have ${MAX_PASSWORD_LENGTH} characters at most`);
  }
  if ([...password].length < (policy.minimum_length ?? 0)) {
    throw new MatrixError(400, 'M_PASSWORD_TOO_SHORT', `A password needs ${policy.minimum_length} characters at least`);
  }
  if (password === '') throw new MatrixError(400, 'M_WEAK_PASSWORD', 'The password is empty');
  for (const [rule, pattern, errcode, what] of CHARACTER_RULES) {
    if (policy[rule] && !pattern.test(password)) throw new MatrixError(400, errcode, `A password needs ${what}`);
  }
}
