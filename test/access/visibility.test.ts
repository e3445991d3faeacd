import { beforeAll, describe, expect, test } from 'vitest';
import { enc } from '../support/client.js';
import { startStage } from './world.js';

const V3 = '/_matrix/client/v3';
const V1 = '/_matrix/client/v1';
const FEDERATION = '/_matrix/federation/v1';

const PHASES = ['before', 'invited', 'joined', 'after'];

/** From the specification: the phases of a user's membership whose events they may see, once they have joined. */
const VISIBLE = {
  joined: ['joined'],
  invited: ['invited', 'joined'],
  shared: ['before', 'invited', 'joined'],
  world_readable: PHASES,
};

let stage;
beforeAll(async () => {
  stage = await startStage();
});

/** Every piece of text carries the mark of the phase in which it was written. */
const phasesIn = (text) => PHASES.filter((phase) => text.includes(`mark${phase}`));

describe.each(Object.keys(VISIBLE))('history visibility %s', (visibility) => {
  let owner;
  let reader;
  let roomId;
  let since;
  const written = {};

  /** Text that is replaced within the phase, so that none of it is part of any later state. */
  async function write(phase) {
    const text = { msgtype: 'm.text', body: `word mark${phase}`, 'm.mentions': { user_ids: [reader.userId] } };
    const eventId = await owner.send(roomId, text);
    written[phase] = await stage.server.node.rooms.event(eventId);
    for (const { eventId: event_id } of Object.values(written)) {
      await owner.send(roomId, { ...text, 'm.relates_to': { rel_type: 'm.thread', event_id } });
      await owner.send(roomId, { ...text, 'm.new_content': text, 'm.relates_to': { rel_type: 'm.replace', event_id } });
    }
    await owner.setState(roomId, 'm.room.topic', { topic: `word mark${phase}` });
    return owner.setState(roomId, 'm.room.topic', { topic: 'plain' });
  }

  beforeAll(async () => {
    [owner, reader] = [await stage.user('owner'), await stage.user('reader')];
    const setting = { type: 'm.room.history_visibility', content: { history_visibility: visibility } };
    roomId = await owner.createRoom({ initial_state: [setting] });
    since = (await reader.sync()).next_batch;
    await write('before');
    await owner.invite(roomId, reader.userId);
    await write('invited');
    await reader.join(roomId);
  });

  /** Each way of reading, with all that it answered. */
  async function readAs(user) {
    const room = `rooms/${enc(roomId)}`;
    const all = Object.values(written);
    const each = (uriOf) => all.map(({ eventId }) => uriOf(enc(eventId)));
    const filter = enc(JSON.stringify({ room: { include_leave: true, timeline: { limit: 100 } } }));
    const config = { timeline_limit: 100, required_state: [['*', '*']] };
    const criteria = { search_term: 'word', filter: { limit: 100 }, include_state: true, event_context: {} };
    const ways = {
      sync: [`${V3}/sync?filter=${filter}`, `${V3}/sync?filter=${filter}&since=${since}`, `${V3}/sync`],
      'sliding sync': [
        [
          `${V1.replace('v1', 'unstable')}/org.matrix.simplified_msc3575/sync`,
          { lists: { all: { ranges: [[0, 9]], ...config } }, room_subscriptions: { [roomId]: config } },
        ],
      ],
      messages: ['b', 'f'].map((dir) => `${V3}/${room}/messages?dir=${dir}&limit=100`),
      context: each((id) => `${V3}/${room}/context/${id}?limit=100`),
      event: [...each((id) => `${V3}/${room}/event/${id}`), ...each((id) => `${V3}/events/${id}`)],
      relations: each((id) => `${V1}/${room}/relations/${id}?recurse=true`),
      threads: [`${V1}/${room}/threads`],
      search: [[`${V3}/search`, { search_categories: { room_events: criteria } }]],
      notifications: [`${V3}/notifications?limit=100`],
      'room initialSync': [`${V3}/${room}/initialSync?limit=100`],
      initialSync: [`${V3}/initialSync?limit=100&archived=true`],
      events: [`${V3}/events?timeout=0&from=${since}`, `${V3}/events?timeout=0&from=${since}&room_id=${enc(roomId)}`],
      state: [`${V3}/${room}/state`, `${V3}/${room}/state/m.room.topic?format=event`],
    };
    const seen = {};
    for (const [way, requests] of Object.entries(ways)) {
      let text = '';
      for (const [uri, body] of requests.map((request) => [request].flat())) {
        const answer = await stage.call(user, body ? 'POST' : 'GET', uri, body);
        expect(answer.status, uri).toBeLessThan(500);
        text += answer.text;
      }
      seen[way] = phasesIn(text);
    }
    seen['jump to date'] = [];
    for (const [phase, { pdu }] of Object.entries(written)) {
      const { body } = await stage.call(
        user,
        'GET',
        `${V1}/${room}/timestamp_to_event?dir=f&ts=${pdu.origin_server_ts}`,
      );
      const found = body.event_id && (await stage.server.node.rooms.event(body.event_id));
      if (found && phasesIn(JSON.stringify(found.pdu)).length > 0) seen['jump to date'].push(phase);
    }
    return seen;
  }

  const leaksOf = (seen, allowed) =>
    Object.entries(seen).flatMap(([way, phases]) =>
      phases.filter((phase) => !allowed.includes(phase)).map((phase) => `${way}: ${phase}`),
    );

  test('a member reads what it allows, and no more', async () => {
    expect(leaksOf(await readAs(reader), VISIBLE[visibility])).toEqual([]);
    await write('joined');
    const allowed = VISIBLE[visibility].filter((phase) => phase !== 'after');
    const seen = await readAs(reader);
    expect(leaksOf(seen, allowed)).toEqual([]);
    for (const way of ['sync', 'messages', 'context', 'event', 'relations', 'threads', 'search', 'room initialSync']) {
      expect(seen[way], way).toEqual(allowed);
    }
    for (const way of ['sliding sync', 'notifications', 'initialSync', 'events', 'state']) {
      expect(seen[way], way).toContain('joined');
    }
  });

  test('so does a former member, and someone who never joined', async () => {
    await reader.leave(roomId);
    await write('after');
    const seen = await readAs(reader);
    expect(leaksOf(seen, VISIBLE[visibility])).toEqual([]);
    expect(seen.messages).toEqual(VISIBLE[visibility]);
    const peeked = visibility === 'world_readable' ? PHASES : [];
    const stranger = await readAs(await stage.user('stranger'));
    expect(leaksOf(stranger, peeked)).toEqual([]);
    expect(stranger.messages).toEqual(peeked);
  });

  test('a server that joins later is given redacted events, unless the history is shared', async () => {
    const peer = stage.peers.inside;
    const start = written.before.position - 1;
    const joinId = await stage.peerJoins(peer, roomId, await owner.send(roomId, 'plain'));
    const [room, all] = [enc(roomId), Object.values(written)];
    const missing = { earliest_events: [], latest_events: [joinId], limit: 100 };
    const ways = {
      backfill: [[`backfill/${room}?v=${enc(joinId)}&limit=100`]],
      get_missing_events: [[`get_missing_events/${room}`, missing]],
      pull: [[`pull?v=${start}&limit=100`]],
      event: all.map(({ eventId }) => [`event/${enc(eventId)}`]),
      pdu: all.map(({ eventId }) => [`pdu/${enc(stage.server.name)}/${enc(eventId)}`]),
      state: [],
    };
    const { chunk } = await owner.get(`/rooms/${room}/messages?dir=b&limit=100`);
    for (const { content, event_id } of chunk) {
      if (content.topic === 'plain') ways.state.push([`state/${room}?event_id=${enc(event_id)}`]);
    }
    for (const [way, requests] of Object.entries(ways)) {
      let text = '';
      for (const [path, body] of requests)
        text += (await stage.call(peer, body ? 'POST' : 'GET', `${FEDERATION}/${path}`, body)).text;
      expect(phasesIn(text), way).toEqual(VISIBLE[visibility].includes('before') ? PHASES : []);
    }
  });
});

test('opening a room to the world does not open its past', async () => {
  const [owner, stranger] = [await stage.user('owner'), await stage.user('stranger')];
  const roomId = await owner.createRoom({ topic: 'markbefore' });
  await owner.setState(roomId, 'm.room.topic', { topic: 'plain' });
  await owner.setState(roomId, 'm.room.history_visibility', { history_visibility: 'world_readable' });
  const room = `rooms/${enc(roomId)}`;
  const { text } = await stage.call(stranger, 'GET', `${V3}/${room}/initialSync?limit=100`);
  expect(text).toContain('plain');
  expect(phasesIn(text)).toEqual([]);
  expect((await stage.call(stranger, 'GET', `${V1}/${room}/timestamp_to_event?dir=f&ts=0`)).status).toBe(404);
});
