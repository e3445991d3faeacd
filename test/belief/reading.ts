// Every way of reading a room but sync, held against the ledgers.
import assert from 'node:assert/strict';
import { enc } from '../support/client.js';
import { relationOf } from './ledger.js';
import { WORDS } from './world.js';

/** No text anywhere in an answer may be from an event that is redacted, or hidden from the user. */
export function assertNoLeak(world, userId, answer) {
  const marks = new Set(JSON.stringify(answer).match(/mark\d+k/g));
  for (const ledger of world.ledgers.values()) {
    for (const event of ledger.events) {
      if (!marks.has((event.content.body ?? event.content.reason)?.match(/mark\d+k/)?.[0])) continue;
      assert(ledger.shows(userId, event) && !event.redacted, `leak of ${world.describe(event)}`);
    }
  }
}

export async function pageThrough(world, user, path, start?) {
  const events = [];
  for (let from = start, pages = 0; pages < 200; pages++) {
    const page = await user.get(from ? `${path}&from=${enc(from)}` : path);
    assertNoLeak(world, user.userId, page);
    events.push(...page.chunk);
    if (!page.end) return events;
    from = page.end;
  }
  assert.fail('history without an end');
}

async function checkSearch(world, user, ledger) {
  const { userId } = user;
  const word = world.random.pick(WORDS);
  const filter = { rooms: [ledger.roomId], limit: 100 };
  const criteria = { search_term: word, filter, event_context: { before_limit: 1, after_limit: 1 } };
  const answer = await user.post('/search', { search_categories: { room_events: criteria } });
  assertNoLeak(world, userId, answer);
  const line = [];
  for (let one = ledger; one; one = world.ledgers.get(one.events[0].content.predecessor?.room_id)) line.push(one);
  const expected = (ledger.stays.has(userId) ? line : [])
    .filter(({ stays }) => stays.has(userId))
    .flatMap((one) =>
      one.events.flatMap((event) => {
        if (event.type !== 'm.room.message' || event.redacted || relationOf(event)?.rel_type === 'm.replace') return [];
        const { edit, text } = one.textOf(userId, event);
        const shown = one.shows(userId, event) ? event : edit;
        return shown && text.includes(word) ? shown : [];
      }),
    );
  const { results, count } = answer.search_categories.room_events;
  const found = results.map(({ result }) => result.event_id);
  // History is found only once somebody has scrolled back to it.
  const owed = expected.filter(({ live, id }) => live || found.includes(id)).map(({ id }) => id);
  assert.deepEqual([found.sort(), count], [owed.sort(), owed.length], 'search');
}

/** One user, who may be a member, a former one or a stranger, tries the ways of reading one room. */
export async function readAround(world) {
  const { pick } = world.random;
  const [user, ledger] = [pick(world.users), pick([...world.ledgers.values()])];
  const event = pick(ledger.events.slice(-pick([8, 200])));
  const [room, id] = [`/rooms/${enc(ledger.roomId)}`, enc(event.id)];
  const paths = [
    `${room}/event/${id}`,
    `${room}/context/${id}?limit=6`,
    `${room}/messages?dir=${pick(['b', 'f'])}&limit=50`,
    pick([
      `/_matrix/client/v1${room}/relations/${id}?recurse=true`,
      `/_matrix/client/v1${room}/threads`,
      `${room}/initialSync`,
      '/initialSync?archived=true',
      '/events?from=s1_1&timeout=0',
      '/notifications',
    ]),
  ];
  world.story.push(`${user.userId} reads room ${[...world.ledgers.values()].indexOf(ledger)} at #${event.seq}`);
  for (const path of paths) {
    const { status, body } = await user.request('GET', path);
    assert([200, 403, 404].includes(status), `${status} from ${path}`);
    assertNoLeak(world, user.userId, body);
    const isOwed = event.live && ledger.shows(user.userId, event);
    if (path === paths[0] && isOwed) assert.equal(status, 200, 'an event that the user may see');
    if (!path.includes('/messages') && !path.includes('/context')) continue;
    for (const { event_id } of [body.chunk, body.events_before, body.events_after].flatMap((list) => list ?? [])) {
      assert(
        ledger.shows(user.userId, ledger.byId.get(event_id)),
        `leak of #${ledger.byId.get(event_id).seq} by ${path}`,
      );
    }
  }
  await checkSearch(world, user, ledger);
  // Every text has a word that starts so.
  const everything = {
    search_categories: { room_events: { search_term: 'mark', order_by: 'recent', filter: { limit: 100 } } },
  };
  for (const { userId, post } of world.users) assertNoLeak(world, userId, await post('/search', everything));
}
