import { existsSync } from 'node:fs';
import { InvalidArgumentError } from 'commander';
import { OperatorError } from '../../support/operator-error.js';
import { print } from '../output.js';
import { collect, configOption, type LogOptions, logGroup, logOption, type Subcommand } from '../subcommand.js';

interface Options extends LogOptions {
  readonly deep?: true;
  readonly key?: string[];
  readonly checkpoint?: string;
  readonly saveCheckpoint?: string;
}

function collectKey(key: string, earlier?: string[]): string[] {
  if (!/^[\w+/-]{43}=?$/.test(key)) throw new InvalidArgumentError('Expected an Ed25519 public key in base64.');
  return collect(key, earlier);
}

/** The configured server's public keys, present and old, if they are at hand. */
async function ownKeys({ log, config }: Options): Promise<string[] | undefined> {
  if (log !== undefined) return undefined;
  const settings = (await import('../../config/load.js')).loadConfig(config);
  const { readSigningKey, signingKeyPath } = await import('../../node/signing-key.js');
  if (!existsSync(signingKeyPath(settings))) return undefined;
  const key = readSigningKey(settings);
  const present = [key, ...key.alsoPublished].map(({ publicKey }) => publicKey);
  return [...present, ...settings.federation.old_verify_keys.map(({ key }) => key)];
}

async function verify(options: Options): Promise<void> {
  const [{ chosenLogUrl, withLog }, { verifyLog }, { readSavedCheckpoint, saveCheckpoint }] = await Promise.all([
    import('../../node/offline/open.js'),
    import('../../audit/verify.js'),
    import('../../audit/saved-checkpoint.js'),
  ]);
  const publicKeys = options.key ?? (await ownKeys(options));
  const saved = options.checkpoint === undefined ? undefined : readSavedCheckpoint(options.checkpoint);
  await withLog(chosenLogUrl(options), async (log) => {
    const { tip, checkpoints, lastCheckpoint, signers, erasedParts } = await verifyLog(log, { publicKeys, saved });
    if (!lastCheckpoint && (options.key || options.saveCheckpoint)) {
      throw new OperatorError(
        'No checkpoint vouches for the log from position 1 on. A server signs one every minute and when it stops.',
      );
    }
    const signedThrough = lastCheckpoint ? lastCheckpoint.position + 1 : 0;
    const lines = [
      `The log is intact up to position ${tip.position}.`,
      `Checkpoints: ${checkpoints}${checkpoints > 0 ? `, signed by ${signers.join(' and ')}` : ''}.`,
      `Records after the last checkpoint, which no signature covers: ${tip.position - signedThrough}.`,
      `Erased parts, each released by a later record: ${erasedParts}.`,
    ];
    if (saved) lines.push(`It continues the saved checkpoint at position ${saved.position}.`);
    if (!publicKeys)
      lines.push("The signing keys were taken from the log itself. Give --key to check that they are the server's.");
    if (options.deep) {
      const { verifyEvents } = await import('../../audit/deep/verify-events.js');
      const { events, undecidable } = await verifyEvents(log, tip.position, [...(publicKeys ?? []), ...signers]);
      lines.push(`Events checked and decided again: ${events - undecidable}.`);
      if (undecidable > 0) lines.push(`Events that cannot be, since what they rested on is erased: ${undecidable}.`);
    }
    if (lastCheckpoint && options.saveCheckpoint) await saveCheckpoint(options.saveCheckpoint, lastCheckpoint);
    await print(lines);
  });
}

const logVerify: Subcommand = (program) => {
  logGroup(program)
    .command('verify')
    .description('check framing, the hash chain, erasures and signed checkpoints')
    .addOption(configOption())
    .addOption(logOption())
    .option('--deep', "also check each event's hashes and signatures, and decide its verdict and state again")
    .option('--key <base64>', 'a public key that may sign checkpoints (may be repeated)', collectKey)
    .option('--checkpoint <file>', 'fail unless the log continues this saved checkpoint')
    .option('--save-checkpoint <file>', 'save the last checkpoint for a later check')
    .action(verify);
};

export default logVerify;
