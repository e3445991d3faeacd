/**
 * `{ ...base, ...added }`, for hot paths. When a literal begins with a spread and then gains a member, V8 gives each
 * object a shape of its own, which takes microseconds and defeats the inline caches of all that read it.
 */
export function merged<Base extends object, Added extends object>(
  base: Base,
  added: Added,
): Omit<Base, keyof Added> & Added {
  return { __proto__: Object.prototype, ...base, ...added };
}
