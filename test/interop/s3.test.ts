import { execFile, spawn } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { download, upload } from '../support/media.js';
import { atEnd, eventually, freePort } from '../support/scratch.js';
import { TestServer } from '../support/server.js';

const run = promisify(execFile);
const venv = join(
  process.env.ENGRAM_TEST_CACHE ?? fileURLToPath(new URL('../../.cache', import.meta.url)),
  'moto-venv',
);
const python = join(venv, 'bin/python');

// Moto checks signatures once this many unsigned requests have set up a user and a bucket.
const SET_UP = `
import boto3, json, sys
options = dict(endpoint_url=sys.argv[1], region_name="us-east-1", aws_access_key_id="x", aws_secret_access_key="x")
iam = boto3.client("iam", **options)
iam.create_user(UserName="engram")
policy = {"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Action": "s3:*", "Resource": "*"}]}
iam.put_user_policy(UserName="engram", PolicyName="all", PolicyDocument=json.dumps(policy))
key = iam.create_access_key(UserName="engram")["AccessKey"]
boto3.client("s3", **options).create_bucket(Bucket="media")
print(json.dumps({"access_key_id": key["AccessKeyId"], "secret_access_key": key["SecretAccessKey"]}))`;

async function startBucket() {
  if (!existsSync(python)) await run('python3', ['-m', 'venv', venv]);
  await run(python, ['-m', 'pip', 'install', '--quiet', 'moto[s3]>=5,<6', 'flask', 'flask-cors']);
  const endpoint = `http://127.0.0.1:${await freePort()}`;
  const env = { PATH: process.env.PATH, INITIAL_NO_AUTH_ACTION_COUNT: '4', AWS_EC2_METADATA_DISABLED: 'true' };
  const moto = spawn(python, ['-m', 'moto.server', '-H', '127.0.0.1', '-p', new URL(endpoint).port], {
    env,
    stdio: 'ignore',
  });
  atEnd(() => moto.kill('SIGKILL'));
  await eventually(() => fetch(`${endpoint}/moto-api/`), 120_000);
  return {
    url: `${endpoint}/media/prefix`,
    ...JSON.parse((await run(python, ['-c', SET_UP, endpoint], { env })).stdout),
  };
}

test('media lives in a bucket, and an upload that the bucket refuses is not acknowledged', {
  timeout: 600_000,
}, async () => {
  const s3 = await startBucket();
  const server = await TestServer.start({ media: { s3 } });
  const [alice, admin] = [await server.register(), await server.registerAdmin()];
  const id = await upload(alice, 'bytes in a bucket');
  expect((await download(alice, id)).body).toBe('bytes in a bucket');
  expect((await download(alice, id, { range: 'bytes=6-7' })).body).toBe('in');
  expect(readdirSync(join(server.config.data_dir, 'media'), { recursive: true })).toEqual(['incoming']);
  await admin.ok('DELETE', `/_synapse/admin/v1/media/${id}`);
  const again = await eventually(() => upload(alice, 'bytes in a bucket'));
  expect((await download(alice, again)).body).toBe('bytes in a bucket');

  const locked = await TestServer.start({ media: { s3: { ...s3, secret_access_key: 'wrong' } } });
  await expect(upload(await locked.register(), 'refused')).rejects.toThrow('503');
});
