// PDUs that get no verdict: those that are dropped, and those that outlast their transaction.
import { describe, expect, test } from 'vitest';
import { InboundTransactions } from '../../src/api/inbound/transactions.js';
import { roomReport } from '../../src/audit/room-report.js';
import { Verdict } from '../../src/log/generated/types.js';
import { SigningKey } from '../../src/matrix/signing.js';
import { heldPdus } from '../../src/projections/views/unjudged-pdus.js';
import { startFederatedServer } from '../support/federation.js';
import { historyOf } from '../support/room-reading.js';
import { eventually } from '../support/scratch.js';
import { reply, ScriptedPeer } from '../support/scripted-peer.js';
import { ScriptedRoom, serveRooms, V1 } from '../support/scripted-room.js';
import { alice, asked, joined, other, peer, server, useRemoteRooms } from './remote-rooms.js';

useRemoteRooms();

const why = ({ eventId }, json = true) => roomReport(server.node, { ask: 'why', eventId, json });
const explained = async (event) => JSON.parse((await why(event))[0]);
const keyOf = (keyId) => new SigningKey(peer.name, keyId, Buffer.alloc(32));
const unknownId = `$${'x'.repeat(43)}`;

describe('room why explains an event that was dropped', () => {
  test.each([
    ['format', '"depth"', () => ({ depth: -1 })],
    ['format', '65536 bytes', () => ({ content: { body: 'x'.repeat(1_000_000) } })],
    ['format.links', '20 prev_events', (room) => ({ after: Array(21).fill(room.tip) })],
    ['signature', 'signature', () => ({ key: keyOf(peer.key.keyId) })],
    ['signature.key', 'ed25519:lost', () => ({ key: keyOf('ed25519:lost') })],
    ['missing.prev_events', unknownId, () => ({ prev_events: [unknownId] })],
    ['missing.auth_events', unknownId, () => ({ auth_events: [unknownId] })],
  ])('by the rule %s: %s', async (rule, reason, fieldsIn) => {
    const room = await joined();
    peer.route('POST', `${V1}/get_missing_events/:roomId`, () => ({ events: [] }));
    peer.route('GET', `${V1}/event_auth/:roomId/:eventId`, () => ({ auth_chain: [] }));
    const event = room.fork(fieldsIn(room));
    await room.push(server, event);
    const expected = { verdict: 'dropped', room_id: room.roomId, origin: peer.name, rule };
    expect(await explained(event)).toMatchObject({ ...expected, reason: expect.stringContaining(reason) });
    expect(await why(event, false)).toContain(`Rule: ${rule}`);
  });

  test('by the ACL', async () => {
    const room = await joined('11', (early) => early.setState('m.room.server_acl', { allow: ['*'] }));
    const event = room.say('held up');
    const deny = room.fork({ after: [event.parent], type: 'm.room.server_acl', state_key: '', content: { allow: [] } });
    await room.push(server, deny);
    await other.sendTransaction(server, { pdus: [event.pdu] });
    expect(await explained(event)).toMatchObject({ rule: 'acl', origin: other.name });
  });

  test('from the history', async () => {
    let lost;
    const room = await joined('11', (early) => {
      lost = early.say('lost', { key: keyOf('ed25519:lost') });
    });
    await historyOf(alice, room.roomId);
    expect((await explained(lost)).rule).toBe('signature.key');
  });

  test('but gives its verdict once it has one', async () => {
    const room = await joined();
    const event = room.say('true');
    await room.push(server, { ...event.pdu, signatures: {} });
    expect((await explained(event)).verdict).toBe('dropped');
    await room.push(server, event);
    expect((await explained(event)).verdict).toBe('accepted');
  });

  test('and a flood adds little to the log', async () => {
    const [room, flooder] = [await joined(), await ScriptedPeer.start()];
    const flood = async () => {
      const { position } = await server.node.log.tip();
      const pdus = Array.from({ length: 50 }, (_, n) => room.fork({ depth: -1 - n - room.events.size }).pdu);
      await flooder.sendTransaction(server, { pdus });
      return (await server.node.log.tip()).position - position;
    };
    const records = [];
    for (let count = 0; count < 20; count++) records.push(await flood());
    expect(records.filter((added) => added > 0).length).toBeLessThan(10);
  });
});

describe('a transaction whose room is still at work', () => {
  async function stuck(answerWithinMs) {
    const services = [[InboundTransactions, (node) => new InboundTransactions(node, answerWithinMs)]];
    const own = await startFederatedServer({}, { services });
    const room = new ScriptedRoom(peer);
    await (await own.register()).join(room.roomId, peer.name);
    room.say('missing');
    const event = room.say('pushed');
    let release;
    peer.route('POST', `${V1}/get_missing_events/:roomId`, () => new Promise((resolve) => (release = resolve)));
    const answer = peer.request(own, 'PUT', `${V1}/send/${event.eventId}`, { pdus: [event.pdu] });
    await eventually(() => release !== undefined);
    const held = () => own.node.views.scan(heldPdus, {});
    const isDone = async () =>
      (await own.node.rooms.event(event.eventId))?.verdict === Verdict.ACCEPTED && (await held()).length === 0;
    return { own, room, event, answer, release, held, isDone };
  }

  test('is held until the work is done', async () => {
    const { event, answer, release, held, isDone } = await stuck(0);
    expect([(await answer).status, (await held()).length]).toEqual([200, 1]);
    release({ events: [event.parent.pdu] });
    await eventually(isDone);
  });

  test('is finished after a restart, though its server is down at first', async () => {
    const { own, room, answer, isDone } = await stuck(0);
    expect((await answer).status).toBe(200);
    peer.route('POST', `${V1}/get_missing_events/:roomId`, () => reply(500, { errcode: 'M_UNKNOWN' }));
    await own.restart({ deleteViews: true });
    await eventually(() => asked(room, 'get_missing_events').length > 1);
    serveRooms(peer);
    await eventually(isDone);
  });

  test('gets no 200 from a server that stops', async () => {
    const { own, answer } = await stuck(60_000);
    await own.stop();
    expect((await answer).status).toBe(503);
  });
});

test('the views are the same after a replay', () => server.expectReplayToMatch());
