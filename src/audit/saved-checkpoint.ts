import type { ChainTip } from '../log/commit.js';
import type { CheckpointSigned } from '../log/generated/types.js';
import { asObject } from '../matrix/json.js';
import { replaceFile } from '../support/durable-files.js';
import { OperatorError } from '../support/operator-error.js';
import { readTextFile } from '../support/text-files.js';

/** With its signature, so that the auditor can prove to others what the server vouched for. */
export function saveCheckpoint(file: string, checkpoint: CheckpointSigned): Promise<void> {
  const { position, chainHash, keyId, publicKey, signature } = checkpoint;
  const hex = Buffer.from(chainHash).toString('hex');
  const json = { position, chain_hash: hex, key_id: keyId, public_key: publicKey, signature };
  return replaceFile(file, `${JSON.stringify(json)}\n`, 0o644);
}

/** Takes what `saveCheckpoint` wrote, or a checkpoint's line from `log read --json`. */
export function readSavedCheckpoint(file: string): ChainTip {
  const text = readTextFile(file);
  try {
    const json = JSON.parse(text);
    const { position, chain_hash } = asObject(json.body) ?? json;
    if (Number.isSafeInteger(position) && position > 0 && /^[0-9a-f]{64}$/.test(chain_hash)) {
      return { position, chainHash: Buffer.from(chain_hash, 'hex') };
    }
  } catch {
    // Reported below.
  }
  throw new OperatorError(`${file} is not a checkpoint. Make one with engram log verify --save-checkpoint.`);
}
