import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { array, assert, nat, property } from 'fast-check';
import { expect, test } from 'vitest';
import { verifyLog } from '../../src/audit/verify.js';
import { signCheckpoint } from '../../src/log/checkpoint.js';
import { EMPTY_TIP, encodeCommit, sealCommit } from '../../src/log/commit.js';
import { segmentPath } from '../../src/log/embedded/segments.js';
import { withoutParts } from '../../src/log/entries.js';
import { newRecord } from '../../src/log/record.js';
import { SigningKey } from '../../src/matrix/signing.js';
import { PositionSet } from '../../src/support/position-set.js';
import { logWith, rechained } from './logs.js';

const newKey = () => new SigningKey('localhost', 'ed25519:a', randomBytes(32));
const key = newKey();
const trusted = { publicKeys: [key.publicKey] };

/** Positions: 1 origin, 2 and 3 profiles, 4 a checkpoint, 5 a profile that releases 2, 6 a checkpoint. */
function history({ signer = key, name = 'one' } = {}) {
  const commits = [];
  const add = (...records) => commits.push(sealCommit(commits.at(-1) ?? EMPTY_TIP, records, 1));
  add(newRecord('LogCreated', { formatVersion: 1 }));
  add(newRecord('ProfileSet', {}, { erasable: name }), newRecord('ProfileSet', {}, { erasable: 'two' }));
  add(signCheckpoint(commits.at(-1), signer));
  add(newRecord('ProfileSet', {}, { erasable: 'three', releases: [2] }));
  add(signCheckpoint(commits.at(-1), signer));
  return commits;
}

const failure = async (commits, options = trusted) =>
  verifyLog(await logWith(commits), options).then(
    () => 'passed',
    (error) => `${error.position}: ${error.message}`,
  );

test('any one flipped byte, in any segment and in the last frame, fails at the position of its commit', async () => {
  const commits = history().slice(0, 3);
  const log = await logWith(commits, { segmentBytes: 1 });
  expect(await verifyLog(log, trusted)).toMatchObject({ tip: { position: 4 }, checkpoints: 1, erasedParts: 0 });
  for (const { firstPosition } of commits) {
    const file = segmentPath(log.folder, firstPosition);
    const whole = readFileSync(file);
    for (let at = 0; at < whole.length; at++) {
      writeFileSync(file, Buffer.from(whole).fill(whole[at] ^ (1 << (at % 8)), at, at + 1));
      await expect(verifyLog(log)).rejects.toMatchObject({ position: firstPosition });
    }
    writeFileSync(file, whole);
  }
});

test('a changed permanent or erasable part fails even with right checksums', async () => {
  const commits = history();
  const { entries, chainHash } = commits[1];
  const changed = (change) => commits.with(1, encodeCommit(2, [entries[0], { ...entries[1], ...change }], chainHash));
  expect(await failure(changed({ permanent: entries[0].permanent }))).toMatch(/^2: .*chain hash/);
  expect(await failure(changed({ erasable: entries[0].erasable }))).toMatch(/^3: .*digest/);
});

test('an erasure passes only if a later record releases it', async () => {
  const commits = history();
  const erased = (position) => commits.map((commit) => withoutParts(commit, new Set([position])));
  expect(await verifyLog(await logWith(erased(2)), trusted)).toMatchObject({ erasedParts: 1 });
  expect(await failure(erased(3))).toMatch(/^3: .*no later record releases it/);
  expect(await failure(erased(2).slice(0, 3))).toMatch(/^2: /);
});

test("a log that is chained again without the server's key fails at the next checkpoint", async () => {
  const forged = rechained(history().with(1, history({ name: 'forged' })[1]));
  expect(await failure(forged)).toMatch(/^4: .*another history/);
  expect(await failure(history({ signer: newKey() }))).toMatch(/^4: .*not a key that you trust/);
  const impostor = Object.assign(newKey(), { publicKey: key.publicKey });
  expect(await failure(history({ signer: impostor }))).toMatch(/^4: .*signature is wrong/);
});

test("a saved checkpoint shows a log that the key's own holder has cut or rewritten", async () => {
  const commits = history();
  const options = { ...trusted, saved: commits[3] };
  expect(await failure(commits, options)).toBe('passed');
  expect(await failure(commits.slice(0, 3))).toBe('passed');
  expect(await failure(commits.slice(0, 3), options)).toMatch(/^5: .*cut short/);
  expect(await failure(history({ name: 'rewritten' }), options)).toMatch(/^5: .*rewritten/);
});

test('a position set agrees with a plain set', () => {
  assert(
    property(array(nat(70_000)), array(nat(70_000)), (added, others) => {
      const positions = new PositionSet();
      for (const position of [...added, ...others, 2 ** 40]) positions.add(position);
      for (const position of others) positions.delete(position);
      const expected = [...new Set([...added, 2 ** 40])].filter((one) => !others.includes(one)).sort((a, b) => a - b);
      expect([[...positions], positions.size]).toEqual([expected, expected.length]);
    }),
  );
});
