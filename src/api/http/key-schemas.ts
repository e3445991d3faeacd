import { type Static, type TSchema, type TUnsafe, Type } from '@sinclair/typebox';

/** An object with any names. `Type.Record` leaves the members with a line break in their name unchecked. */
export const MapOf = <T extends TSchema>(value: T): TUnsafe<Record<string, Static<T>>> =>
  Type.Object({}, { additionalProperties: value }) as unknown as TUnsafe<Record<string, Static<T>>>;

const timeout = Type.Optional(Type.Integer());

export const KeyQuery = Type.Object({ device_keys: MapOf(Type.Array(Type.String())), timeout });
export const KeyClaim = Type.Object({ one_time_keys: MapOf(MapOf(Type.String())), timeout });
