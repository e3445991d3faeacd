import { type JsonObject, own, setOwn } from '../../matrix/json.js';

/** The members of an object of users and their devices, or of rooms and their sessions. */
export function flatten<T>(nested: Readonly<Record<string, Readonly<Record<string, T>>>>): [string, string, T][] {
  return Object.entries(nested).flatMap(([outer, members]) =>
    Object.entries(members).map(([inner, value]): [string, string, T] => [outer, inner, value]),
  );
}

export function nest(entries: Iterable<readonly [string, string, JsonObject]>): Record<string, JsonObject> {
  const nested: Record<string, JsonObject> = {};
  for (const [outer, inner, value] of entries) setOwn(own(nested, outer) ?? setOwn(nested, outer, {}), inner, value);
  return nested;
}
