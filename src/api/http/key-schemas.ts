import { type TRecord, type TSchema, type TString, Type } from '@sinclair/typebox';

/** An object with any names. The default pattern would leave the members with a line break in their name unchecked. */
export const MapOf = <T extends TSchema>(value: T): TRecord<TString, T> =>
  Type.Record(Type.String({ pattern: '^[\\s\\S]*$' }), value);

const timeout = Type.Optional(Type.Integer());

export const KeyQuery = Type.Object({ device_keys: MapOf(Type.Array(Type.String())), timeout });
export const KeyClaim = Type.Object({ one_time_keys: MapOf(MapOf(Type.String())), timeout });
