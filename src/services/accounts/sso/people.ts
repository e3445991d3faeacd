import type { IdentityProvider } from '../../../config/sign-in.js';
import { addExternalId, createAccountWithIdentities } from '../../../ingest/deciders/identities.js';
import { forbidden } from '../../../matrix/errors.js';
import { localpartOf } from '../../../matrix/identifiers.js';
import { asObject, asString, type Json, type JsonObject, own } from '../../../matrix/json.js';
import { accounts } from '../../../projections/views/accounts.js';
import { ownerOfEmail } from '../../../projections/views/email-addresses.js';
import { type ExternalId, isSamePerson, ownerOfExternalId } from '../../../projections/views/external-ids.js';
import { canonicalEmail } from '../../../support/email-address.js';
import type { Homeserver } from '../../context/homeserver.js';
import { autoJoin } from '../auto-join.js';
import { availableUserId } from '../registration.js';
import { lowerAscii, noticeSender } from '../user-ids.js';
import { nameOfProvider } from './providers.js';
import { idAt, idsOf, isAt } from './ties.js';

const MAX_CLAIM_LENGTH = 255;

/** Someone whom a provider vouches for. */
export interface Person {
  readonly id: ExternalId;
  readonly username: string | undefined;
  readonly displayName: string | undefined;
  readonly email: string | undefined;
  /** When they last proved who they are to the provider, if it says. */
  readonly provedMs: number | undefined;
}

/** A name with dots is a path, such as `realm_access.roles`, unless a claim has that very name. */
function claimAt(claims: JsonObject, name: string): Json | undefined {
  if (name === '') return undefined;
  return own(claims, name) ?? name.split('.').reduce<Json | undefined>((at, key) => own(asObject(at), key), claims);
}

/** Throws unless the claims are those that the operator requires. */
export function personOf(provider: IdentityProvider, claims: JsonObject): Person {
  const name = nameOfProvider(provider);
  for (const [claim, value] of Object.entries(provider.required_claims)) {
    if (![claimAt(claims, claim)].flat().includes(value)) {
      throw forbidden(`Your account at ${name} is not allowed to use this server. Ask its administrator for access`);
    }
  }
  const given = claimAt(claims, provider.claims.subject);
  const subject = Number.isSafeInteger(given) ? String(given) : asString(given);
  if (!subject || subject.length > MAX_CLAIM_LENGTH) {
    throw forbidden(`${name} did not say who you are. Tell this server's administrator`);
  }
  const text = (claim: string): string | undefined => {
    const value = asString(claimAt(claims, claim));
    return value && value.length <= MAX_CLAIM_LENGTH && !/[\p{Cc}\p{Cs}]/u.test(value) ? value : undefined;
  };
  // An address can reset a password, so one that the provider has not checked is not taken.
  const isChecked = provider.claims.email === 'email' && [true, 'true'].includes(claims.email_verified as string);
  const email = isChecked || provider.trust_email ? text(provider.claims.email) : undefined;
  return {
    id: idAt(provider, subject),
    username: text(provider.claims.username),
    displayName: text(provider.claims.display_name),
    email: email && canonicalEmail(email),
    provedMs: typeof claims.auth_time === 'number' ? Math.min(claims.auth_time * 1000, Date.now()) : undefined,
  };
}

/** The account with the person's user name, where the operator allows that, unless someone else there has it already. */
async function namesake(server: Homeserver, provider: IdentityProvider, { username }: Person) {
  if (!provider.link_existing_accounts || username === undefined) return undefined;
  const userId = `@${lowerAscii(username)}:${server.serverName}`;
  const account = await server.views.get(accounts, [userId]);
  if (!account || account.guest || account.appServiceId || userId === noticeSender(server)) return undefined;
  return (await idsOf(server, userId)).some((id) => isAt(provider, id)) ? undefined : userId;
}

/** The person's account, if they have one. From now on it is tied to their issuer and subject. */
export async function accountOf(server: Homeserver, provider: IdentityProvider, person: Person) {
  const { id } = person;
  const userId = (await ownerOfExternalId(server.views, id)) ?? (await namesake(server, provider, person));
  const isTied = userId && (await idsOf(server, userId)).some((held) => held.issuer && isSamePerson(held, id));
  if (userId && !isTied) await server.submit(addExternalId, { userId, id });
  return userId;
}

/** Throws if the name is taken or unusable. An address that another account has is left out. */
export async function createAccountFor(server: Homeserver, person: Person, username: string): Promise<string> {
  const { id, email, displayName } = person;
  const userId = await availableUserId(server, username);
  const emails = email && !(await ownerOfEmail(server.views, email)) ? [email] : [];
  const account = { userId, displayName: displayName ?? localpartOf(userId) };
  await server.submit(createAccountWithIdentities, { ...account, emails, externalIds: [id] });
  await autoJoin(server, userId, 'local');
  return userId;
}
