import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

export interface RegistrationToken {
  /** The token, encrypted. */
  readonly sealed: string | undefined;
  readonly usesAllowed: number | null;
  readonly expiresMs: number | null;
  readonly completed: number;
  /** Of the record that holds `sealed`. */
  readonly position: number;
}

export const registrationTokens = new Column<[tokenId: string], RegistrationToken>('registration_tokens');

export function isUsable(token: RegistrationToken | undefined, nowMs: number): boolean {
  return (
    token !== undefined && token.completed < (token.usesAllowed ?? Infinity) && nowMs < (token.expiresMs ?? Infinity)
  );
}

export const registrationTokensView = defineView({
  name: 'registration_tokens',
  version: 1,
  columns: [registrationTokens],
  records: ['RegistrationTokenSet', 'RegistrationTokenUsed', 'RegistrationTokenDeleted'],
  async fold({ type, body, erasable, position }, draft) {
    const key = [body.tokenId] as const;
    const before = await draft.get(registrationTokens, key);
    if (type === 'RegistrationTokenSet') {
      draft.put(registrationTokens, key, {
        sealed: erasable,
        usesAllowed: body.limited ? body.usesAllowed : null,
        expiresMs: body.expiresMs || null,
        completed: before?.completed ?? 0,
        position,
      });
    } else if (type === 'RegistrationTokenDeleted') draft.delete(registrationTokens, key);
    else if (before) draft.put(registrationTokens, key, { ...before, completed: before.completed + 1 });
  },
});
