import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Settings } from '../config/settings.js';
import { SigningKey, unpaddedBase64 } from '../matrix/signing.js';
import { replaceFile } from '../support/durable-files.js';
import { OperatorError } from '../support/operator-error.js';
import { randomLetters } from '../support/random.js';
import { readTextFile } from '../support/text-files.js';

const SEED_BYTES = 32;

export const signingKeyPath = ({ data_dir }: Settings): string => join(data_dir, 'signing.key');

/** Reads a file in Synapse's format, with a key on each line. The first signs, and all are published. */
export function readSigningKey(settings: Settings): SigningKey {
  const path = signingKeyPath(settings);
  const expected = 'Expected on each line: ed25519 <id> <base64 seed of 32 bytes>.';
  const seeds = new Map<string, Buffer>();
  for (const [index, line] of readTextFile(path)
    .split(/\r\n?|\n/)
    .entries()) {
    const [algorithm = '', id = '', seed = ''] = line.trim().split(/\s+/);
    if (algorithm === '' || algorithm.startsWith('#')) continue;
    const [keyId, bytes] = [`ed25519:${id}`, Buffer.from(seed, 'base64')];
    if (algorithm !== 'ed25519' || !/^\w+$/.test(id) || bytes.length !== SEED_BYTES) {
      throw new OperatorError(`Line ${index + 1} of ${path} is not a signing key. ${expected}`);
    }
    if (seeds.get(keyId)?.equals(bytes) === false) {
      throw new OperatorError(`${path} has two keys with the ID ${id}. Give the newer one an ID of its own.`);
    }
    seeds.set(keyId, bytes);
  }
  const [first, ...rest] = seeds;
  if (!first) throw new OperatorError(`${path} is not a signing key. ${expected}`);
  const others = rest.map((key) => new SigningKey(settings.server_name, ...key));
  return new SigningKey(settings.server_name, ...first, others);
}

export async function ensureSigningKey(settings: Settings): Promise<SigningKey> {
  const path = signingKeyPath(settings);
  if (!existsSync(path)) {
    const { default: nacl } = await import('tweetnacl');
    const seed = nacl.sign.keyPair().secretKey.subarray(0, SEED_BYTES);
    mkdirSync(settings.data_dir, { recursive: true, mode: 0o700 });
    await replaceFile(path, `ed25519 a_${randomLetters(4)} ${unpaddedBase64(seed)}\n`);
  }
  return readSigningKey(settings);
}
