import { type TObject, type TProperties, type TString, type TUnsafe, Type } from '@sinclair/typebox';

/** A group of keys that may be left out as a whole. Unknown keys in it are errors. */
export const section = <T extends TProperties>(properties: T): TObject<T> =>
  Type.Object(properties, { additionalProperties: false, default: {} });

/** A path, which the loader makes absolute from the configuration file's folder. */
export const path = (options: { default?: string } = {}): TString =>
  Type.String({ ...options, minLength: 1, isPath: true });

export const oneOf = <T extends string>(values: readonly T[], fallback: T): TUnsafe<T> =>
  Type.Union(
    values.map((value) => Type.Literal(value)),
    { default: fallback },
  ) as unknown as TUnsafe<T>;
