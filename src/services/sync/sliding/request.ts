import { type Static, type TOptional, type TSchema, type TUnsafe, Type } from '@sinclair/typebox';

export const THREAD_SUBSCRIPTIONS = 'io.element.msc4308.thread_subscriptions';

const MAX_LISTS = 100;
const MAX_SUBSCRIPTIONS = 1000;
const MAX_ENTRIES = 1000;

/** Clients send null for what they leave out. */
const maybe = <T extends TSchema>(schema: T): TOptional<TUnsafe<Static<T> | null>> =>
  Type.Optional(Type.Union([schema, Type.Null()])) as unknown as TOptional<TUnsafe<Static<T> | null>>;

const Count = Type.Integer({ minimum: 0 });
const Flag = maybe(Type.Boolean());
const Strings = maybe(Type.Array(Type.String(), { maxItems: MAX_ENTRIES }));
const RoomTypes = maybe(Type.Array(Type.Union([Type.String(), Type.Null()]), { maxItems: 100 }));
// The default pattern for keys does not match a line break, and would leave such a member unchecked.
const AnyKey = Type.String({ pattern: '^[\\s\\S]*$' });

const roomConfig = {
  required_state: maybe(Type.Array(Type.Tuple([Type.String(), Type.String()]), { maxItems: MAX_ENTRIES })),
  timeline_limit: maybe(Count),
};

const ListFilters = Type.Object({
  is_dm: Flag,
  is_encrypted: Flag,
  is_invite: Flag,
  room_types: RoomTypes,
  not_room_types: RoomTypes,
  spaces: maybe(Type.Array(Type.String(), { maxItems: 100 })),
  tags: Strings,
  not_tags: Strings,
});

const List = Type.Object({
  ...roomConfig,
  ranges: maybe(Type.Array(Type.Tuple([Count, Count]), { maxItems: 20 })),
  filters: maybe(ListFilters),
});

const RoomExtension = maybe(Type.Object({ enabled: Flag, lists: Strings, rooms: Strings }));

export const SlidingRequest = Type.Object({
  conn_id: maybe(Type.String({ maxLength: 255 })),
  txn_id: maybe(Type.String()),
  lists: maybe(Type.Record(AnyKey, List, { maxProperties: MAX_LISTS })),
  room_subscriptions: maybe(Type.Record(AnyKey, Type.Object(roomConfig), { maxProperties: MAX_SUBSCRIPTIONS })),
  extensions: maybe(
    Type.Object({
      to_device: maybe(Type.Object({ enabled: Flag, limit: maybe(Count), since: maybe(Type.String()) })),
      e2ee: maybe(Type.Object({ enabled: Flag })),
      account_data: RoomExtension,
      receipts: RoomExtension,
      typing: RoomExtension,
      [THREAD_SUBSCRIPTIONS]: maybe(Type.Object({ enabled: Flag, limit: maybe(Count) })),
    }),
  ),
});

export type SlidingRequest = Static<typeof SlidingRequest>;
export type ListFilters = Static<typeof ListFilters>;
export type RoomRequest = Pick<Static<typeof List>, keyof typeof roomConfig>;
