import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { S3Store } from '../../src/services/media/s3-store.js';
import { atEnd, scratchFolder } from '../support/scratch.js';

/** A bucket that gives these answers in turn. A status of 0 breaks the connection. */
async function bucketAnswering(...answers) {
  const requests = [];
  const server = createServer(async (request, response) => {
    requests.push({ headers: request.headers, body: await text(request) });
    const [status, code] = answers[requests.length - 1] ?? answers.at(-1);
    if (status === 0) response.destroy();
    else response.writeHead(status).end(code && `<Error><Code>${code}</Code><Message>Said so.</Message></Error>`);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  atEnd(() => server.close().closeAllConnections());
  const url = `http://127.0.0.1:${server.address().port}/bucket`;
  return { requests, store: new S3Store({ url, access_key_id: 'a', secret_access_key: 'b', session_token: 'brief' }) };
}

test('an upload is sent again, whole and with a signed session token, until the bucket takes it', async () => {
  const { store, requests } = await bucketAnswering([503, 'SlowDown'], [0], [200]);
  const path = join(scratchFolder(), 'file');
  writeFileSync(path, 'bytes');
  await store.put({ path, contentHash: 'hash', size: 5 });
  const headers = { 'x-amz-security-token': 'brief', authorization: expect.stringContaining('x-amz-security-token') };
  expect(requests).toMatchObject(Array(3).fill({ body: 'bytes', headers }));
});

test('a missing object is gone, and a missing bucket is an error', async () => {
  const [object, bucket] = [await bucketAnswering([404, 'NoSuchKey']), await bucketAnswering([404, 'NoSuchBucket'])];
  expect(await object.store.read('hash')).toBeUndefined();
  await expect(bucket.store.delete('hash')).rejects.toThrow('404 NoSuchBucket Said so.');
  await expect(bucket.store.read('hash')).rejects.toThrow('NoSuchBucket');
});

test('a refusal is not tried again, and a lasting failure ends with its cause', async () => {
  const [denied, broken] = [
    await bucketAnswering([403, 'AccessDenied']),
    await bucketAnswering([500, 'InternalError']),
  ];
  await expect(denied.store.read('hash')).rejects.toThrow('403 AccessDenied');
  await expect(broken.store.read('hash')).rejects.toThrow('500 InternalError');
  expect([denied.requests.length, broken.requests.length]).toEqual([1, 4]);
});
