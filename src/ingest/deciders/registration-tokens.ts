import { newRecord } from '../../log/record.js';
import { invalidParam, notFound } from '../../matrix/errors.js';
import { registrationTokens } from '../../projections/views/registration-tokens.js';
import { positionsOf } from '../accounts/sessions.js';
import { defineCommand } from '../command.js';

/** Null lifts a limit. One that is left out stays as it is. */
export interface TokenLimits {
  readonly usesAllowed?: number | null | undefined;
  readonly expiresMs?: number | null | undefined;
}

export const noSuchToken = (): Error => notFound('There is no such registration token');

export const setRegistrationToken = defineCommand(
  'registration-token.set',
  async (decision, input: TokenLimits & { tokenId: string; sealed: string; isNew: boolean }) => {
    const { tokenId } = input;
    await decision.lock(`registration token ${tokenId}`);
    const before = await decision.views.get(registrationTokens, [tokenId]);
    if (before && input.isNew) throw invalidParam('That registration token exists already');
    if (!before && !input.isNew) throw noSuchToken();
    const { usesAllowed = before?.usesAllowed ?? null, expiresMs = before?.expiresMs } = input;
    const body = { tokenId, limited: usesAllowed !== null, usesAllowed: usesAllowed ?? 0, expiresMs: expiresMs ?? 0 };
    decision.append(newRecord('RegistrationTokenSet', body, { erasable: input.sealed, releases: positionsOf(before) }));
  },
);

export const deleteRegistrationToken = defineCommand(
  'registration-token.delete',
  async (decision, { tokenId }: { tokenId: string }) => {
    await decision.lock(`registration token ${tokenId}`);
    const before = await decision.views.get(registrationTokens, [tokenId]);
    if (!before) throw noSuchToken();
    decision.append(newRecord('RegistrationTokenDeleted', { tokenId }, { releases: [before.position] }));
  },
);
