import { OperatorError } from '../../support/operator-error.js';
import { configOption, interruption, type LogOptions, logGroup, logOption, type Subcommand } from '../subcommand.js';

const REPORT_EVERY_MS = 5000;

async function copy({ config, log, to }: LogOptions & { to: string }): Promise<void> {
  const [{ loadConfig }, { chosenLogUrl }, { openLog }, { copyLog }, { erasureDelayMs }] = await Promise.all([
    import('../../config/load.js'),
    import('../../node/offline/open.js'),
    import('../../log/open.js'),
    import('../../audit/copy-log.js'),
    import('../../config/operations.js'),
  ]);
  const settings = loadConfig(config);
  const signal = interruption();
  const source = await openLog(chosenLogUrl({ config, log }));
  const target = await openLog(to, { onTrouble: ({ message }) => console.error(message) });
  let reportedMs = performance.now();
  const onProgress = (position: number): void => {
    if (performance.now() - reportedMs < REPORT_EVERY_MS) return;
    reportedMs = performance.now();
    console.error(`Copied up to position ${position}`);
  };
  try {
    const releasedByMs = Date.now() - erasureDelayMs(settings);
    const { resumedAfter, tip, isBehind } = await copyLog(source, target, { releasedByMs, signal, onProgress });
    const chainHash = Buffer.from(tip.chainHash).toString('hex');
    console.log(
      `Copied ${tip.position - resumedAfter} records. The copy verifies up to position ${tip.position}, chain hash ${chainHash}.`,
    );
    if (isBehind) console.log('The log has grown meanwhile. Stop the server and run this again before you switch.');
  } catch (error) {
    throw signal.aborted ? new OperatorError('The copy was interrupted. Run the same command to resume it.') : error;
  } finally {
    await Promise.all([source.close(), target.close()]);
  }
}

const logCopy: Subcommand = (program) => {
  logGroup(program)
    .command('copy')
    .description('copy the log to another engine, or resume a copy, and verify it')
    .addOption(configOption())
    .addOption(logOption())
    .requiredOption('--to <url>', 'file:///path, kafka://host:9092/topic or esdb://host:2113')
    .action(copy);
};

export default logCopy;
