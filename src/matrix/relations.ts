import { isEventId, MAX_ID_BYTES } from './identifiers.js';
import { asObject, asString, isObject, type JsonObject } from './json.js';
import type { Pdu } from './pdu.js';

export const THREAD = 'm.thread';
export const REPLACE = 'm.replace';
export const REFERENCE = 'm.reference';
export const ANNOTATION = 'm.annotation';

export interface Relation {
  readonly parentId: string;
  readonly relType: string;
  readonly key: string | undefined;
}

/** Undefined for a malformed relation, and for a reply, which has no `rel_type`. */
export function relationOf(content: JsonObject): Relation | undefined {
  const relation = asObject(content['m.relates_to']);
  if (!relation) return undefined;
  const { event_id: parentId, rel_type: relType } = relation;
  if (!isEventId(parentId) || typeof relType !== 'string' || relType.length > MAX_ID_BYTES) return undefined;
  return { parentId, relType, key: asString(relation.key) };
}

/** The conditions on an edit that do not depend on the original. Its sender and type must match too. */
export const isWellFormedEdit = ({ type, state_key, content }: Pdu): boolean =>
  state_key === undefined && (type === 'm.room.encrypted' || isObject(content['m.new_content']));

export const isEditable = ({ state_key, content }: Pdu): boolean =>
  state_key === undefined && relationOf(content)?.relType !== REPLACE;
