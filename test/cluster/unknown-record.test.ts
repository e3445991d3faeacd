import protobuf from 'protobufjs/minimal.js';
import { expect, test } from 'vitest';
import { chainHashOf, encodeCommit } from '../../src/log/commit.js';
import { openLog } from '../../src/log/open.js';
import { codecOf } from '../../src/log/record.js';
import { termUsedBy } from '../../src/log/vocabulary.js';
import { eventually } from '../support/scratch.js';
import { TestServer } from '../support/server.js';
import { folderWithKey, newKey, sharedFolderUrl } from './nodes.js';

async function appendRaw(url, type, body) {
  const log = await openLog(url);
  const appender = await log.lead(new AbortController().signal);
  const position = appender.tip.position + 1;
  const permanent = protobuf.Writer.create().uint32(8).uint64(position).uint32(26).string(type).uint32(34).bytes(body);
  const entries = [{ permanent: permanent.finish(), erasable: Buffer.alloc(0), erasableDigest: Buffer.alloc(0) }];
  await appender.append([encodeCommit(position, entries, chainHashOf(appender.tip.chainHash, entries))]);
  await appender.close();
  await log.close();
  return position;
}

test.each([
  ['FromTheFuture', [], 'the record type "FromTheFuture"'],
  ['FollowerAdvanced', [0xc0, 0x3e, 1], 'a field of this FollowerAdvanced'],
  ['PduRecorded', codecOf('PduRecorded').encode({ verdict: 99 }).finish(), 'a field of this PduRecorded'],
])('running nodes that meet an unknown %s say so, and stop being ready', async (type, body, what) => {
  const [log, key] = [sharedFolderUrl(), newKey()];
  const start = (roles) => TestServer.start({ log, data_dir: folderWithKey(key), log_level: 'silent' }, { roles });
  const writer = await start(['writer']);
  const nodes = [await start(['api']), await start([])];
  await writer.stop();
  const position = await appendRaw(log, type, Buffer.from(body));
  const reason = `The log cannot be read at position ${position}: this release does not know ${what}. Upgrade Engram.`;
  for (const node of nodes) {
    const ask = () => node.anonymous().request('GET', '/_engram/ready');
    await eventually(async () => expect(await ask()).toMatchObject({ status: 503, body: { ready: false, reason } }));
  }
});

test('a term is found in a type, a field, a nested list and an enum, but not at its default', () => {
  const body = { verdict: 4, rule: '', stateBefore: { delta: { changes: [{}, { membership: 'ban' }] } } };
  const uses = (term) => termUsedBy({ type: 'PduRecorded', body }, new Set([term])) === term;
  const used = ['PduRecorded', 'PduRecorded.verdict', 'Verdict.OUTLIER', 'StateChange.membership'];
  const unused = ['ReceiptSet', 'PduRecorded.rule', 'Verdict.ACCEPTED', 'StateChange.eventId'];
  expect([...used, ...unused].filter(uses)).toEqual(used);
});
