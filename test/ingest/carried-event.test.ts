import { expect, test } from 'vitest';
import { carry, unpack } from '../../src/ingest/events/carried-event.js';
import { stringifyJson } from '../../src/matrix/canonical-json.js';
import { parseJson } from '../../src/matrix/parse-json.js';
import { roomVersion } from '../../src/matrix/room-versions.js';

test('an event keeps the spelling of its floats, in a command for this process and in one for another', () => {
  const json = '{"content":{"ratio":1.0}}';
  const command = { event: carry({ eventId: '$id', roomId: '!room', pdu: parseJson(json) }) };
  const forwarded = JSON.parse(stringifyJson(command));
  expect(forwarded).toEqual({ event: { eventId: '$id', json } });
  for (const { event } of [command, forwarded]) {
    expect(stringifyJson(unpack(event, '!room', roomVersion('5')).pdu)).toBe(json);
  }
});
