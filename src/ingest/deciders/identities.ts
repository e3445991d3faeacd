import { type ExternalId, externalIds, isSamePerson } from '../../projections/views/external-ids.js';
import { requireEmail } from '../../support/email-address.js';
import { type EmailProof, spendConfirmation } from '../accounts/email-proofs.js';
import { appendIdentities, type Identities, otherEmails } from '../accounts/identities.js';
import { lockAccount, lockActiveAccount } from '../accounts/sessions.js';
import { defineCommand } from '../command.js';
import { createAccount, type NewAccount } from './accounts.js';

/** A command of its own, because a writer of the first release would create the account and overlook the rest. */
export const createAccountWithIdentities = defineCommand(
  'account.create-with-identities',
  async (decision, input: NewAccount & Identities & { readonly proof?: EmailProof | undefined }) => {
    await createAccount.decide(decision, input);
    const emails = input.proof ? [(await spendConfirmation(decision, input.proof)).email] : input.emails;
    await appendIdentities(decision, input.userId, { emails, externalIds: input.externalIds });
  },
);

export const setIdentities = defineCommand(
  'identities.set',
  async (decision, input: Identities & { userId: string }) => {
    await (input.emails?.length ? lockActiveAccount : lockAccount)(decision, input.userId);
    await appendIdentities(decision, input.userId, input);
  },
);

interface EmailOfUser {
  readonly userId: string;
  readonly email: string;
}

/** For an address that is known to be the user's. */
export const addEmail = defineCommand('email.add', async (decision, { userId, email }: EmailOfUser) => {
  await lockActiveAccount(decision, userId);
  const others = await otherEmails(decision.views, userId, requireEmail(email));
  await appendIdentities(decision, userId, { emails: [...others, email] });
});

export const addValidatedEmail = defineCommand(
  'email.add-validated',
  async (decision, { userId, proof }: { userId: string; proof: EmailProof }) => {
    await lockActiveAccount(decision, userId);
    await addEmail.decide(decision, { userId, email: (await spendConfirmation(decision, proof)).email });
  },
);

export const removeEmail = defineCommand('email.remove', async (decision, { userId, email }: EmailOfUser) => {
  await lockAccount(decision, userId);
  await appendIdentities(decision, userId, { emails: await otherEmails(decision.views, userId, requireEmail(email)) });
});

export const addExternalId = defineCommand(
  'external-id.add',
  async (decision, { userId, id }: { userId: string; id: ExternalId }) => {
    await lockActiveAccount(decision, userId);
    const held = (await externalIds.of(decision.views, userId)).map(({ value }) => value);
    await appendIdentities(decision, userId, { externalIds: [...held.filter((one) => !isSamePerson(one, id)), id] });
  },
);
