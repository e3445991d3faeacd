import { newRecord } from '../../log/record.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { forbidden, invalidParam, tooLarge } from '../../matrix/errors.js';
import { MAX_ID_BYTES } from '../../matrix/identifiers.js';
import { asObject, type JsonObject, own, setOwn } from '../../matrix/json.js';
import { sha256 } from '../../matrix/signing.js';
import { accountData, accountDataTypes, filters, GLOBAL, isPresent } from '../../projections/views/account-data.js';
import { accounts } from '../../projections/views/accounts.js';
import { defineCommand } from '../command.js';
import type { Decision } from '../decision.js';

const MAX_CONTENT_BYTES = 512 * 1024;
const MAX_FILTER_BYTES = 64 * 1024;
const MAX_TYPES = 2000;
const FILTER_ID_CHARACTERS = 16;

interface AccountDataEntry {
  readonly userId: string;
  /** Left out for an entry that belongs to no room. */
  readonly roomId?: string | undefined;
  readonly type: string;
  readonly content: JsonObject;
  readonly deleted?: boolean | undefined;
}

/** Nothing would ever release what a deactivated account stored. */
async function lockActive(decision: Decision, userId: string): Promise<void> {
  await decision.lock(userId);
  if ((await decision.views.get(accounts, [userId]))?.deactivated) throw forbidden('The account is deactivated');
}

/** Takes the account's lock. Call it once for each entry in a decision, which does not see its own records. */
export async function appendAccountData(decision: Decision, entry: AccountDataEntry): Promise<void> {
  const { userId, roomId = GLOBAL, type, deleted } = entry;
  const erasable = canonicalJson(entry.content);
  if (Buffer.byteLength(type) > MAX_ID_BYTES) throw invalidParam(`A type may have ${MAX_ID_BYTES} bytes at most`);
  if (Buffer.byteLength(erasable) > MAX_CONTENT_BYTES) {
    throw tooLarge(`An entry of account data may have ${MAX_CONTENT_BYTES} bytes at most`);
  }
  await lockActive(decision, userId);
  const types = (await decision.views.get(accountDataTypes, [userId, roomId])) ?? [];
  const releases = types.filter(([other]) => other === type).map(([, position]) => position);
  if (releases.length === 0 && types.length >= MAX_TYPES) {
    throw tooLarge(`An account or room may have ${MAX_TYPES} types of account data at most`);
  }
  // An unchanged entry is recorded too, because clients wait for it to come back through sync.
  decision.append(newRecord('AccountDataSet', { userId, roomId, type, deleted }, { erasable, releases }));
}

export const setAccountData = defineCommand('account-data.set', appendAccountData);

export async function appendAccountDataDeletion(
  decision: Decision,
  entry: Omit<AccountDataEntry, 'content'>,
): Promise<void> {
  const { userId, roomId = GLOBAL, type } = entry;
  await decision.lock(userId);
  if (isPresent(await decision.views.get(accountData, [userId, roomId, type]))) {
    await appendAccountData(decision, { ...entry, content: {}, deleted: true });
  }
}

export const deleteAccountData = defineCommand('account-data.delete', appendAccountDataDeletion);

/** Removes the tag if there is no `content`. */
export const setTag = defineCommand(
  'account-data.tag',
  async (decision, input: { userId: string; roomId: string; tag: string; content?: JsonObject }) => {
    const { userId, roomId, tag, content } = input;
    await decision.lock(userId);
    const tags = { ...asObject((await decision.views.get(accountData, [userId, roomId, 'm.tag']))?.content.tags) };
    if (content) setOwn(tags, tag, content);
    else if (own(tags, tag) === undefined) return;
    else delete tags[tag];
    await appendAccountData(decision, { userId, roomId, type: 'm.tag', content: { tags } });
  },
);

/** Returns the filter's ID. Clients upload the same filter at every start, and it is stored once. */
export const createFilter = defineCommand(
  'filter.create',
  async (decision, { userId, filter }: { userId: string; filter: JsonObject }) => {
    const erasable = canonicalJson(filter);
    if (Buffer.byteLength(erasable) > MAX_FILTER_BYTES) {
      throw tooLarge(`A filter may have ${MAX_FILTER_BYTES} bytes at most`);
    }
    const filterId = sha256(userId + erasable, 'base64url').slice(0, FILTER_ID_CHARACTERS);
    await lockActive(decision, userId);
    if (!(await decision.views.get(filters, [userId, filterId]))) {
      decision.append(newRecord('FilterCreated', { userId, filterId }, { erasable }));
    }
    return filterId;
  },
);
