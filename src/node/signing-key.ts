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

/** Reads the first key of a file in Synapse's format. */
export function readSigningKey(settings: Settings): SigningKey {
  const path = signingKeyPath(settings);
  const [algorithm, id = '', seed = ''] = readTextFile(path).trim().split(/\s+/);
  const bytes = Buffer.from(seed, 'base64');
  if (algorithm !== 'ed25519' || !/^\w+$/.test(id) || bytes.length !== SEED_BYTES) {
    throw new OperatorError(`${path} is not a signing key. Expected one line: ed25519 <id> <base64 seed of 32 bytes>.`);
  }
  return new SigningKey(settings.server_name, `ed25519:${id}`, bytes);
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
