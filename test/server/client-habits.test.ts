// What deployed clients and proxies send, beyond what the specification shows.
import { KindGuard } from '@sinclair/typebox';
import { Value } from '@sinclair/typebox/value';
import { beforeAll, expect, test } from 'vitest';
import { compileForm } from '../../src/api/http/body-form.js';
import { forwardedAddress } from '../../src/api/http/forwarded-address.js';
import { Router } from '../../src/api/http/router.js';
import { TABLE } from '../access/table.js';
import { enc } from '../support/client.js';
import { TestServer } from '../support/server.js';

const FOCI = [{ type: 'livekit', livekit_service_url: 'https://calls.example.org' }];
let server;
let user;
beforeAll(async () => {
  server = await TestServer.start({ rtc_foci: FOCI });
  user = await server.register();
});

test('every prefix leads to the one route', async () => {
  for (const prefix of ['r0', 'v3', 'unstable', 'api/v1']) {
    expect((await user.get(`/_matrix/client/${prefix}/account/whoami`)).user_id).toBe(user.userId);
    expect(await user.refusal('PUT', `/_matrix/client/${prefix}/account/whoami`)).toBe('405 M_UNRECOGNIZED');
    expect(await user.refusal('GET', `/_matrix/client/${prefix}/unheard_of`)).toBe('404 M_UNRECOGNIZED');
  }
  expect(await user.get(`/_matrix/client/unstable/rooms/${enc(await user.createRoom())}/threads`)).toEqual({
    chunk: [],
  });
  expect(await user.get('/_matrix/media/v1/config')).toEqual(await user.get('/_matrix/media/r0/config'));
  expect(await user.get('/_matrix/client/unstable/org.matrix.msc4143/rtc/transports')).toEqual({
    rtc_transports: FOCI,
  });
});

test('a POST without a transaction ID acts each time, and a PUT with one acts once', async () => {
  const made = await Promise.all(
    ['a', 'a', 'b'].map(async (txnId) => (await user.put(`/createRoom/${txnId}`)).room_id),
  );
  expect(made.map((roomId) => roomId === made[0])).toEqual([true, true, false]);
  expect((await (await user.login()).put('/createRoom/a')).room_id).not.toBe(made[0]);
  const room = `/rooms/${enc(made[0])}`;
  const notify = async () =>
    (await user.post(`${room}/send/m.room.message`, { msgtype: 'm.text', body: 'up' })).event_id;
  const eventId = await notify();
  expect(await notify()).not.toBe(eventId);
  await user.post(`${room}/redact/${enc(eventId)}`, { reason: null });
  expect((await user.get(`${room}/event/${enc(eventId)}`)).unsigned.redacted_because.content).toEqual({
    redacts: eventId,
  });

  const other = await server.register();
  expect(await other.refusal('PUT', `${room}/join/1`, {})).toBe('403 M_FORBIDDEN');
  await user.put(`${room}/invite/1`, { user_id: other.userId });
  await other.put(`${room}/join/1`, { reason: null });
  await user.put(`${room}/ban/1`, { user_id: other.userId });
  await user.put(`${room}/unban/1`, { user_id: other.userId });
  await user.put(`${room}/ban/1`, { user_id: other.userId });
  expect((await user.get(`${room}/state/m.room.member/${other.userId}`)).membership).toBe('leave');
});

/** Copies of a value in each of which one optional member, at any depth, is null. */
function* withOneNull(schema, value) {
  if (KindGuard.IsArray(schema) && value?.length) for (const item of withOneNull(schema.items, value[0])) yield [item];
  if (typeof value !== 'object' || value === null) return;
  for (const variant of schema.anyOf ?? []) yield* withOneNull(variant, value);
  const [anyMember] = Object.values(schema.patternProperties ?? {});
  for (const [name, member] of anyMember
    ? Object.keys(value).map((key) => [key, anyMember])
    : Object.entries(schema.properties ?? {})) {
    if (!anyMember && !schema.required?.includes(name)) yield { ...value, [name]: null };
    for (const inner of withOneNull(member, value[name])) yield { ...value, [name]: inner };
  }
}

test('on every route, any optional member may be null', () => {
  let tried = 0;
  for (const { method, path, body: schema } of server.node.service(Router).routes) {
    const sound = schema && JSON.parse(TABLE.find(({ name }) => name === `${method} ${path}`)?.body ?? '{}');
    if (!schema || !Value.Check(schema, sound)) continue;
    for (const body of withOneNull(schema, sound)) {
      expect([path, JSON.stringify(body), compileForm({ schema })(structuredClone(body))]).toEqual([
        path,
        JSON.stringify(body),
        true,
      ]);
      tried++;
    }
  }
  expect(tried).toBeGreaterThan(150);
});

test("a null stays where it is the user's own data, and is refused where a value is needed", async () => {
  const roomId = await user.createRoom({
    name: null,
    initial_state: [{ type: 'x', state_key: null, content: { kept: null } }],
  });
  expect(await user.get(`/rooms/${enc(roomId)}/state/x`)).toEqual({ kept: null });
  expect(await user.refusal('POST', `/rooms/${enc(roomId)}/kick`, { user_id: null })).toBe('400 M_BAD_JSON');
});

test('a device without a name says so', async () => {
  expect(await user.get(`/devices/${user.deviceId}`)).toHaveProperty('display_name', null);
});

test.each([
  [
    '203.0.113.7',
    [
      '203.0.113.7:51234',
      '10.0.0.1, 203.0.113.7',
      ' 203.0.113.7 ,',
      '"203.0.113.7:1"',
      '::ffff:203.0.113.7',
      '::FFFF:203.0.113.7:443',
      '[::ffff:cb00:7107]:80',
      'for=203.0.113.7;proto=https',
    ],
  ],
  [
    '2001:db8::7',
    [
      '2001:DB8:0::7',
      '[2001:db8::7]',
      '[2001:db8::7]:51234',
      '2001:db8::7:51234',
      '2001:db8::7%eth0',
      'by=x;For="[2001:db8::7]:_port"',
    ],
  ],
  [undefined, ['', 'unknown', 'unix:', '203.0.113.7, nonsense', '203.0.113', '@a:b']],
])('a proxy has many ways to write %s', (address, spellings) => {
  for (const header of ['x-forwarded-for', 'forwarded']) {
    expect(spellings.map((text) => forwardedAddress({ [header]: text }))).toEqual(spellings.map(() => address));
  }
});
