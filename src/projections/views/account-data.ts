import { asObject, type JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { Column } from '../../store/column.js';
import type { Reader } from '../../store/reader.js';
import { defineView } from '../view.js';

const MIB = 1024 * 1024;

/** The room ID of account data that belongs to no room. */
export const GLOBAL = '';
export const IGNORED_USER_LIST = 'm.ignored_user_list';

export interface Held {
  readonly content: JsonObject;
  /** Of the record that holds the content. */
  readonly position: number;
  readonly deleted?: true | undefined;
}

/** A deleted entry (MSC3391) stays, so that sync can tell of the deletion. */
export const isPresent = (held: Held | undefined): held is Held => held !== undefined && !held.deleted;

export const accountData = new Column<[userId: string, roomId: string, type: string], Held>('account_data', {
  cacheBytes: 2 * MIB,
});

/** The types that a user has in a room, by when they were last set, so that sync need not scan. */
export const accountDataTypes = new Column<
  [userId: string, roomId: string],
  readonly (readonly [type: string, position: number])[]
>('account_data_types', { cacheBytes: MIB });

export const filters = new Column<[userId: string, filterId: string], Held>('filters');

export const accountDataView = defineView({
  name: 'account_data',
  version: 1,
  columns: [accountData, accountDataTypes, filters],
  records: ['AccountDataSet', 'FilterCreated', 'AccountDeactivated'],
  async fold({ type, body, position, erasable = '{}' }, draft) {
    if (type === 'AccountDeactivated') {
      const range = { prefix: [body.userId] };
      await draft.deleteRange(accountData, range);
      await draft.deleteRange(accountDataTypes, range);
      await draft.deleteRange(filters, range);
      return;
    }
    const held = { content: parseJson(erasable) as JsonObject, position };
    if (type === 'FilterCreated') return draft.put(filters, [body.userId, body.filterId], held);
    const scope = [body.userId, body.roomId] as const;
    const others = ((await draft.get(accountDataTypes, scope)) ?? []).filter(([other]) => other !== body.type);
    draft.put(accountData, [...scope, body.type], { ...held, deleted: body.deleted || undefined });
    draft.put(accountDataTypes, scope, [...others, [body.type, position]]);
  },
});

const NOBODY: ReadonlySet<string> = new Set();
const ignoredByList = new WeakMap<Held, ReadonlySet<string>>();

export async function ignoredUsers(views: Reader, userId: string): Promise<ReadonlySet<string>> {
  const list = await views.get(accountData, [userId, GLOBAL, IGNORED_USER_LIST]);
  if (!list) return NOBODY;
  let ignored = ignoredByList.get(list);
  if (!ignored) {
    ignored = new Set(Object.keys(asObject(list.content.ignored_users) ?? {}).filter((other) => other !== userId));
    ignoredByList.set(list, ignored);
  }
  return ignored;
}

/** The records whose erasable parts the user's `AccountDeactivated` releases. */
export async function accountDataPositions(views: Reader, userId: string): Promise<number[]> {
  const range = { prefix: [userId] };
  const [scopes, saved] = await Promise.all([views.scan(accountDataTypes, range), views.scan(filters, range)]);
  return [
    ...scopes.flatMap(({ value }) => value.map(([, position]) => position)),
    ...saved.map(({ value }) => value.position),
  ];
}
