import type { SigningKey } from '../matrix/signing.js';
import type { ChainTip } from './commit.js';
import { type NewRecord, newRecord } from './record.js';

/** What a checkpoint's signature covers. It is not JSON, so it can never pass for a Matrix signature. */
export const checkpointText = ({ position, chainHash }: ChainTip): string =>
  `engram checkpoint ${position} ${Buffer.from(chainHash).toString('hex')}`;

export function signCheckpoint(tip: ChainTip, key: SigningKey): NewRecord {
  const { position, chainHash } = tip;
  const signature = key.sign(checkpointText(tip));
  return newRecord('CheckpointSigned', { position, chainHash, keyId: key.keyId, publicKey: key.publicKey, signature });
}
