const ID = /^([!@$#])/;
/** Members of these objects are named by the server or by chance. */
const FREE_NAMES = /\.(order_of|failures|old_verify_keys|verify_keys|signatures\.[^.]+)$/;

const typeOf = (value) => (value === null ? 'null' : Array.isArray(value) ? 'list' : typeof value);

/** What tells the items of a list apart, so that like is compared with like. */
function kindOf(item) {
  const event = item?.event ?? item?.result ?? item;
  const kind = event?.rule_id ?? event?.type ?? event?.set_tweak ?? event?.kind ?? event?.membership;
  return typeof kind === 'string' ? kind : '';
}

/**
 * Every path in a JSON value, with the types found there. Booleans and error codes stand as they are. `nameOf` gives
 * an ID the name that it has on both servers.
 */
export function shapeOf(value, nameOf, path = '', shape = new Map()) {
  const isLiteral = typeof value === 'boolean' || path.endsWith('.errcode');
  shape.set(path, (shape.get(path) ?? new Set()).add(isLiteral ? String(value) : typeOf(value)));
  if (Array.isArray(value)) {
    for (const item of value) shapeOf(item, nameOf, `${path}[${nameOf(kindOf(item))}]`, shape);
  } else if (typeOf(value) === 'object') {
    for (const [key, member] of Object.entries(value)) {
      const name = FREE_NAMES.test(path) ? '*' : nameOf(key);
      shapeOf(member, nameOf, `${path}.${name === key && ID.test(key) ? key[0] : name}`, shape);
    }
  }
  return shape;
}

const describe = (types) => (types ? [...types].sort().join('|') : 'absent');

/** What Synapse gives and Engram does not, or gives otherwise. Engram may give more, but no null of its own. */
export function differencesBetween(synapse, engram) {
  const found = [];
  let missing: string | undefined;
  for (const path of [...new Set([...synapse.keys(), ...engram.keys()])].sort()) {
    const [theirs, ours] = [describe(synapse.get(path)), describe(engram.get(path))];
    const isWithinMissing = missing !== undefined && path.startsWith(missing) && '.['.includes(path[missing.length]);
    if (theirs === ours || isWithinMissing) continue;
    if (theirs === 'absent' && ours !== 'null') continue;
    missing = ours === 'absent' ? path : missing;
    found.push(`${path} is ${ours}, not ${theirs}`);
  }
  return found;
}
