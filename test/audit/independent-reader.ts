// A reader of the log that rests on docs/log-format.md and proto/ alone. It imports nothing from src.
import assert from 'node:assert/strict';
import { createHash, createPublicKey, verify } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { crc32 } from 'node:zlib';
import protobuf from 'protobufjs';

const PROTO = fileURLToPath(new URL('../../proto/', import.meta.url));
const root = new protobuf.Root();
root.resolvePath = (_origin, target) => join(PROTO, target);
root.loadSync(['log.proto', ...readdirSync(join(PROTO, 'records')).map((file) => `records/${file}`)], {
  keepCase: true,
});

function decode(name, bytes) {
  const type = root.lookupType(`engram.${name}`);
  return type.toObject(type.decode(bytes), { defaults: true, longs: Number, enums: String });
}

const sha256 = (...parts) => createHash('sha256').update(Buffer.concat(parts)).digest();

function* commitsIn(folder) {
  const segments = readdirSync(folder).filter((name) => /^\d{16}\.seg$/.test(name));
  for (const name of segments.sort()) {
    const bytes = readFileSync(join(folder, name));
    for (let at = 0; at + 20 <= bytes.length; ) {
      assert.equal(crc32(bytes.subarray(at, at + 16)), bytes.readUInt32BE(at + 16));
      const end = at + 20 + bytes.readUInt32BE(at);
      if (end > bytes.length) return;
      const payload = bytes.subarray(at + 20, end);
      assert.equal(crc32(payload), bytes.readUInt32BE(at + 12));
      const commit = decode('Commit', payload);
      assert.equal(commit.first_position, Number(bytes.readBigUInt64BE(at + 4)));
      yield commit;
      at = end;
    }
  }
}

function checkCheckpoint(body, position, chainHash, publicKey) {
  const x = Buffer.from(publicKey, 'base64').toString('base64url');
  const key = createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' });
  const text = `engram checkpoint ${position} ${chainHash.toString('hex')}`;
  assert.ok(verify(null, Buffer.from(text), key, Buffer.from(body.signature, 'base64')), 'a wrong checkpoint');
}

/** Every record, verified. Throws if anything is wrong. */
export function readLog(folder, publicKey) {
  const records = [];
  const unreleased = new Set();
  let chainHash = Buffer.alloc(32);
  for (const commit of commitsIn(folder)) {
    const chained = [chainHash];
    for (const { permanent, erasable, erasable_digest } of commit.entries) {
      const length = Buffer.alloc(4);
      length.writeUInt32BE(permanent.length);
      chained.push(length, permanent, erasable_digest.length > 0 ? erasable_digest : Buffer.alloc(32));

      const { position, type, body, releases } = decode('Record', permanent);
      assert.equal(position, records.length + 1);
      const record = { position, type, body: decode(type, body), text: undefined };
      if (erasable.length > 0) {
        assert.deepEqual(sha256(erasable), erasable_digest);
        record.text = erasable.subarray(16).toString();
      } else if (erasable_digest.length > 0) unreleased.add(position);
      for (const released of releases) unreleased.delete(released);
      if (type === 'CheckpointSigned') checkCheckpoint(record.body, position - 1, chainHash, publicKey);
      records.push(record);
    }
    chainHash = sha256(...chained);
    assert.deepEqual(chainHash, commit.chain_hash);
  }
  assert.deepEqual([...unreleased], []);
  return records;
}

/** A room's accepted events by ID, and the IDs of its present state. */
export function readRoom(records, roomId) {
  const events = new Map();
  const state = new Map();
  for (const { type, body, text = '{}' } of records) {
    if (type !== 'PduRecorded' || body.room_id !== roomId || body.verdict !== 'ACCEPTED') continue;
    events.set(body.event_id, { ...JSON.parse(body.redacted_json), ...JSON.parse(text) });
    if (body.redacts)
      events.set(body.redacts.event_id, JSON.parse(records[body.redacts.position - 1].body.redacted_json));
    const { staged = [], changes = [] } = body.present_change ?? {};
    for (const change of [...staged.flatMap((position) => records[position - 1].body.changes), ...changes]) {
      state.set(JSON.stringify([change.type, change.state_key]), change.event_id);
    }
  }
  return { events, stateIds: [...state.values()].filter(Boolean) };
}
