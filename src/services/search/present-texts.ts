import { isEditable, isWellFormedEdit, REPLACE, relationOf } from '../../matrix/relations.js';
import { latestVisibleEdit } from '../../projections/read/aggregations.js';
import type { Viewer } from '../../projections/read/viewer.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { editedText, searchedText } from '../../projections/views/search.js';

/** A message, and what it says now. */
export interface PresentText {
  readonly event: StoredEvent;
  readonly text: string;
}

async function presentTextOf(viewer: Viewer, event: StoredEvent): Promise<PresentText | undefined> {
  const relation = relationOf(event.pdu.content);
  if (relation?.relType !== REPLACE || !isWellFormedEdit(event.pdu)) {
    const edit = await latestVisibleEdit(viewer, event);
    return { event, text: edit ? editedText(edit.pdu) : searchedText(event.pdu) };
  }
  const original = await viewer.rooms.event(relation.parentId);
  if (!original) return { event, text: editedText(event.pdu) };
  // Clients show no edit that is invalid or overtaken, and none of a message that is redacted.
  if (original.roomId !== event.roomId || !isEditable(original.pdu)) return undefined;
  if ((await latestVisibleEdit(viewer, original))?.eventId !== event.eventId) return undefined;
  const [shown = event] = await viewer.visible([original]);
  return { event: shown, text: editedText(event.pdu) };
}

/** Each message once, as the user's client shows it. An edit stands for its original if the user may see that. */
export async function asEdited(viewer: Viewer, events: readonly StoredEvent[]): Promise<PresentText[]> {
  const texts = await Promise.all(events.map((event) => presentTextOf(viewer, event)));
  return [...new Map(texts.flatMap((one) => (one ? [[one.event.eventId, one] as const] : []))).values()];
}
