import { type TNull, type TOptional, type TSchema, type TUnion, Type } from '@sinclair/typebox';

/** Clients send null for members that they mean to leave out. */
export const maybe = <T extends TSchema>(schema: T): TOptional<TUnion<[T, TNull]>> =>
  Type.Optional(Type.Union([schema, Type.Null()])) as TOptional<TUnion<[T, TNull]>>;

export const sessionMembers = {
  device_id: maybe(Type.String()),
  initial_device_display_name: maybe(Type.String()),
  refresh_token: maybe(Type.Boolean()),
};

/** Its form is checked by interactive authentication. */
export const authMember = { auth: Type.Optional(Type.Unknown()) };
