import nacl from 'tweetnacl';
import { checkpointText } from '../log/checkpoint.js';
import { type ChainTip, type Commit, chainHashOf, digestOf, EMPTY_TIP } from '../log/commit.js';
import { envelopeOf, isErased } from '../log/entries.js';
import { LogDamagedError } from '../log/errors.js';
import type { CheckpointSigned, Entry, Record as Envelope } from '../log/generated/types.js';
import type { Log } from '../log/log.js';
import { codecOf } from '../log/record.js';
import { verifySignature } from '../matrix/signing.js';
import { messageOf, OperatorError } from '../support/operator-error.js';
import { PositionSet } from '../support/position-set.js';

export class VerificationError extends OperatorError {
  constructor(
    readonly position: number,
    reason: string,
  ) {
    super(`The log fails verification at position ${position}: ${reason}.`);
  }
}

export interface VerifyOptions {
  /** The public keys, in base64, that may sign checkpoints. Without them each is checked with the key that it names. */
  readonly publicKeys?: readonly string[] | undefined;
  /** A tip that the log is known to have had. */
  readonly saved?: ChainTip | undefined;
}

export interface Verification {
  readonly tip: ChainTip;
  readonly checkpoints: number;
  readonly lastCheckpoint: CheckpointSigned | undefined;
  /** The public keys that signed the checkpoints. */
  readonly signers: readonly string[];
  readonly erasedParts: number;
}

const WRONG_SIGNATURE = "the checkpoint's signature is wrong";

const same = (a: Uint8Array, b: Uint8Array): boolean => Buffer.compare(a, b) === 0;
const fromBase64 = (text: string): Buffer => Buffer.from(text, 'base64');

// tweetnacl checks what libsodium signed, but a hundred times slower. In a long log it takes these and the last
// checkpoint, whose chain hash covers all the others.
const INDEPENDENT_CHECKS = 500;

function tweetnaclAccepts(checkpoint: CheckpointSigned): boolean {
  const [signature, key] = [fromBase64(checkpoint.signature), fromBase64(checkpoint.publicKey)];
  if (signature.length !== nacl.sign.signatureLength || key.length !== nacl.sign.publicKeyLength) return false;
  return nacl.sign.detached.verify(Buffer.from(checkpointText(checkpoint)), signature, key);
}

/** Takes a log's commits in order, and throws a `VerificationError` at the first that is wrong. */
export class Verifier {
  tip: ChainTip = EMPTY_TIP;
  checkpoints = 0;
  lastCheckpoint: CheckpointSigned | undefined;
  erasedParts = 0;
  readonly signers = new Set<string>();
  /** Erased parts that no record so far releases. */
  readonly unjustified = new PositionSet();

  constructor(readonly options: VerifyOptions) {}

  take(commit: Commit): void {
    const { firstPosition, position, entries, chainHash } = commit;
    const next = this.tip.position + 1;
    if (firstPosition !== next) throw new VerificationError(next, `the next commit begins at ${firstPosition}`);
    if (!same(chainHashOf(this.tip.chainHash, entries), chainHash)) {
      throw new VerificationError(next, `the chain hash of the commit that ends at ${position} does not match`);
    }
    for (const [index, entry] of entries.entries()) {
      try {
        this.#takeEntry(entry, next + index);
      } catch (error) {
        throw new VerificationError(next + index, messageOf(error));
      }
    }
    const { saved } = this.options;
    if (saved && saved.position >= next && saved.position <= position) {
      if (saved.position !== position || !same(saved.chainHash, chainHash)) {
        throw new VerificationError(saved.position, 'the saved checkpoint differs, so it was rewritten here or before');
      }
    }
    this.tip = { position, chainHash };
  }

  finish(): void {
    const { saved } = this.options;
    if (this.lastCheckpoint && !tweetnaclAccepts(this.lastCheckpoint)) {
      throw new VerificationError(this.lastCheckpoint.position + 1, WRONG_SIGNATURE);
    }
    const [unjustified] = this.unjustified;
    if (unjustified)
      throw new VerificationError(unjustified, 'its erasable part is gone, and no later record releases it');
    if (saved && saved.position > this.tip.position) {
      throw new VerificationError(
        this.tip.position + 1,
        `it was cut short, for the saved checkpoint is at position ${saved.position}`,
      );
    }
  }

  #takeEntry(entry: Entry, position: number): void {
    const envelope = envelopeOf(entry);
    if (envelope.position !== position) throw new Error(`the record says that it is at ${envelope.position}`);
    if ((envelope.type === 'LogCreated') !== (position === 1)) throw new Error('LogCreated must come first, and once');
    for (const released of envelope.releases) {
      if (released >= position) throw new Error(`it releases position ${released}, which is not an earlier one`);
      this.unjustified.delete(released);
    }
    if (isErased(entry)) {
      this.erasedParts++;
      this.unjustified.add(position);
    } else if (entry.erasable.length > 0 && !same(digestOf(entry.erasable), entry.erasableDigest)) {
      throw new Error('its erasable part does not match its digest');
    }
    if (envelope.type === 'CheckpointSigned') this.#takeCheckpoint(envelope);
  }

  #takeCheckpoint({ body }: Envelope): void {
    const checkpoint = codecOf<CheckpointSigned>('CheckpointSigned').decode(body);
    if (checkpoint.position !== this.tip.position || !same(checkpoint.chainHash, this.tip.chainHash)) {
      throw new Error(
        `the checkpoint is for another history, so the log was rewritten after position ${this.lastCheckpoint?.position ?? 0}`,
      );
    }
    const signer = fromBase64(checkpoint.publicKey);
    if (this.options.publicKeys?.some((key) => same(fromBase64(key), signer)) === false) {
      throw new Error(
        `the checkpoint is signed by ${signer.toString('base64')}, which is not a key that you trust. ` +
          'If the server has changed its key, name each of them with --key',
      );
    }
    const signed =
      this.checkpoints < INDEPENDENT_CHECKS
        ? tweetnaclAccepts(checkpoint)
        : verifySignature(checkpointText(checkpoint), checkpoint.signature, checkpoint.publicKey);
    if (!signed) throw new Error(WRONG_SIGNATURE);
    this.checkpoints++;
    this.lastCheckpoint = checkpoint;
    this.signers.add(checkpoint.publicKey);
  }
}

/** Checks framing, chain, erasures and checkpoints. Throws a `VerificationError` with the first bad position. */
export async function verifyLog(log: Log, options: VerifyOptions = {}): Promise<Verification> {
  const verifier = new Verifier(options);
  try {
    for await (const commits of log.read(1)) for (const commit of commits) verifier.take(commit);
  } catch (error) {
    if (!(error instanceof LogDamagedError)) throw error;
    throw new VerificationError(error.position, error.message.replace(/^.*?: |\.$/g, ''));
  }
  verifier.finish();
  const { tip, checkpoints, lastCheckpoint, signers, erasedParts } = verifier;
  return { tip, checkpoints, lastCheckpoint, signers: [...signers], erasedParts };
}
