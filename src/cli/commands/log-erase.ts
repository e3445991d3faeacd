import type { Erasure } from '../../audit/erase.js';
import { OperatorError } from '../../support/operator-error.js';
import { print } from '../output.js';
import { configOption, type LogOptions, logGroup, logOption, type Subcommand } from '../subcommand.js';

interface Options extends LogOptions {
  readonly now?: true;
}

async function erase(options: Options): Promise<Erasure> {
  const [{ loadConfig }, { askNode }, { chosenLogUrl }, { eraseBareLog, eraseStopped }] = await Promise.all([
    import('../../config/load.js'),
    import('../../node/control/ask.js'),
    import('../../node/offline/open.js'),
    import('../../node/offline/erase.js'),
  ]);
  const [settings, now] = [loadConfig(options.config), options.now ?? false];
  if (options.log !== undefined) return eraseBareLog(chosenLogUrl(options), settings, now);
  return (await askNode(settings, 'erase', now)) ?? eraseStopped(settings, now);
}

const logErase: Subcommand = (program) => {
  logGroup(program)
    .command('erase')
    .description('remove the released parts that are due from the files of the log and the views')
    .addOption(configOption())
    .addOption(logOption())
    .option('--now', 'do not wait for erasure.delay')
    .action(async (options: Options) => {
      const { log, viewsCompacted } = await erase(options);
      await print([
        ...(log ? [`Parts erased from the log: ${log.erased}.`] : []),
        ...(viewsCompacted ? ["The views' files are compacted."] : []),
      ]);
      if (!log)
        throw new OperatorError(
          "This engine's records cannot be changed. Use engram log copy, which leaves released parts out.",
        );
      if (log.waiting > 0) {
        throw new OperatorError(
          `Up to ${log.waiting} more lie in the segment that another process is writing. ` +
            'Run this with the configuration of the node that leads.',
        );
      }
    });
};

export default logErase;
