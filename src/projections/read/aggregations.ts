import type { JsonObject } from '../../matrix/json.js';
import { isEditable, REFERENCE, REPLACE, relationOf, THREAD } from '../../matrix/relations.js';
import type { StoredEvent } from '../stored-event.js';
import {
  type Aggregate,
  aggregates,
  type Child,
  children,
  childrenBySender,
  isNewerEdit,
  latestEdits,
} from '../views/relations.js';
import type { Presenter, PresentOptions } from './presenter.js';

/** How far back an event's children are searched when the user may not see its latest reply or edit. */
const MAX_HIDDEN_CHILDREN = 100;
const MAX_DISCOUNTED_USERS = 200;

const visibleOf = async (viewer: Presenter, some: readonly Child[]): Promise<StoredEvent[]> =>
  viewer.visible(await viewer.rooms.eventsAt(some.map(({ position }) => position)));

/** `unsigned["m.relations"]` for those of the events that have any. */
export async function bundleAggregations(
  viewer: Presenter,
  events: readonly StoredEvent[],
  options: PresentOptions,
): Promise<Map<StoredEvent, JsonObject>> {
  const parents = events.filter(({ pdu }) => pdu.state_key === undefined);
  const keys = parents.map(({ roomId, eventId }) => [roomId, eventId] as const);
  const found = await viewer.rooms.views.getMany(aggregates, keys);
  const bundles = new Map<StoredEvent, JsonObject>();
  const bundle = async (parent: StoredEvent, aggregate: Aggregate): Promise<void> => {
    const [edit, thread, references] = await Promise.all([
      aggregate.edits > 0 ? latestEdit(viewer, parent, options) : undefined,
      options.bundle === 'no threads' ? undefined : threadSummary(viewer, parent, aggregate, options),
      aggregate.references.length > 0 ? visibleOf(viewer, aggregate.references) : [],
    ]);
    const chunk = references.map(({ eventId }) => ({ event_id: eventId }));
    if (!edit && !thread && chunk.length === 0) return;
    bundles.set(parent, { [REPLACE]: edit, [THREAD]: thread, [REFERENCE]: chunk.length > 0 ? { chunk } : undefined });
  };
  await Promise.all(found.flatMap((one, index) => (one ? bundle(parents[index] as StoredEvent, one) : [])));
  return bundles;
}

/** The newest valid edit of an event among those that the user may see. */
export async function latestVisibleEdit(
  viewer: Presenter,
  { roomId, eventId, pdu, redactedBy }: StoredEvent,
): Promise<StoredEvent | undefined> {
  if (redactedBy || !isEditable(pdu)) return undefined;
  const { views } = viewer.rooms;
  const latest = await views.get(latestEdits, [roomId, eventId, pdu.sender, pdu.type]);
  if (!latest) return undefined;
  const [edit] = await visibleOf(viewer, [latest]);
  if (edit) return edit;
  const recent = await views.scan(children, { prefix: [roomId, eventId], reverse: true, limit: MAX_HIDDEN_CHILDREN });
  const edits = recent
    .map(({ value }) => value)
    .filter(({ isEdit, sender, type }) => isEdit && sender === pdu.sender && type === pdu.type);
  return (
    await visibleOf(
      viewer,
      edits.sort((a, b) => (isNewerEdit(a, b) ? -1 : 1)),
    )
  )[0];
}

async function latestEdit(
  viewer: Presenter,
  original: StoredEvent,
  { omitRoomId }: PresentOptions,
): Promise<JsonObject | undefined> {
  const edit = await latestVisibleEdit(viewer, original);
  return edit && (await viewer.present([edit], { omitRoomId, bundle: 'nothing' }))[0];
}

export async function hasParticipated(viewer: Presenter, { roomId, eventId, pdu }: StoredEvent): Promise<boolean> {
  if (pdu.sender === viewer.userId) return true;
  return (await viewer.rooms.views.get(childrenBySender, [roomId, eventId, viewer.userId, THREAD])) !== undefined;
}

async function threadSummary(
  viewer: Presenter,
  root: StoredEvent,
  { replies, latestReply }: Aggregate,
  { omitRoomId }: PresentOptions,
): Promise<JsonObject | undefined> {
  if (!latestReply || relationOf(root.pdu.content)) return undefined;
  const { views } = viewer.rooms;
  const parent = [root.roomId, root.eventId] as const;
  let [latest] = await visibleOf(viewer, [latestReply]);
  let hidden = 0;
  if (!latest) {
    const recent = await views.scan(children, { prefix: parent, reverse: true, limit: MAX_HIDDEN_CHILDREN });
    const unheeded = await viewer.ignored();
    const heeded = recent
      .map(({ value }) => value)
      .filter(({ relType, sender }) => relType === THREAD && !unheeded.has(sender));
    const shown = await visibleOf(viewer, heeded);
    [latest] = shown;
    // A former member is not to learn how the thread went on.
    hidden = heeded.length - shown.length;
  }
  if (!latest) return undefined;
  const ignored = [...(await viewer.ignored())].slice(0, MAX_DISCOUNTED_USERS);
  const discounts = await views.getMany(
    childrenBySender,
    ignored.map((userId) => [...parent, userId, THREAD] as const),
  );
  return {
    latest_event: (await viewer.present([latest], { omitRoomId, bundle: 'no threads' }))[0],
    count: discounts.reduce<number>((total, discount) => total - (discount ?? 0), replies - hidden),
    current_user_participated: await hasParticipated(viewer, root),
  };
}
