import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../config/settings.js';
import type { Replayed } from '../../node/offline/replay.js';
import { OperatorError } from '../../support/operator-error.js';
import { print } from '../output.js';
import { type ConfigOption, collect, configOption, parsePosition, type Subcommand } from '../subcommand.js';

const POLL_MS = 200;

interface Options extends ConfigOption {
  readonly view?: string[];
  readonly until?: number;
}

type OnProgress = (position: number, end: number) => void;

/** Undefined if no node runs. */
async function replayInNode(settings: Settings, options: Options, report: OnProgress): Promise<Replayed | undefined> {
  const { askNode } = await import('../../node/control/ask.js');
  const names = options.view ?? [];
  if (options.until !== undefined) {
    if (!(await askNode(settings, 'progress', names))) return undefined;
    throw new OperatorError('A running node keeps its views at the end of the log. Stop it to use --until.');
  }
  const started = await askNode(settings, 'rebuild', names);
  for (; started; await sleep(POLL_MS)) {
    const progress = await askNode(settings, 'progress', names);
    if (!progress) throw new OperatorError('The node stopped. It goes on with the rebuild when it starts again.');
    if (progress.failure) throw new OperatorError(progress.failure);
    report(Math.min(progress.position, started.position), started.position);
    if (progress.position >= started.position) break;
  }
  return started;
}

const replay: Subcommand = (program) => {
  program
    .command('replay')
    .description('rebuild views from the log, whether or not a node runs')
    .addOption(configOption())
    .option('--view <name>', 'only this view (may be repeated)', collect)
    .option('--until <position>', 'stop after this position', parsePosition)
    .action(async (options: Options) => {
      const settings = (await import('../../config/load.js')).loadConfig(options.config);
      const { withProgress } = await import('../progress.js');
      const { views, position } = await withProgress(
        'Replaying',
        async (report) =>
          (await replayInNode(settings, options, report)) ??
          (await import('../../node/offline/replay.js')).replay(settings, options.view ?? [], options.until, report),
      );
      await print([
        `Rebuilt ${options.view ? views.join(', ') : `all ${views.length} views`} up to position ${position}.`,
      ]);
    });
};

export default replay;
