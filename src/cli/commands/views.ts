import { table } from '../../support/terminal.js';
import { print } from '../output.js';
import { type ConfigOption, configOption, type Subcommand } from '../subcommand.js';

const views: Subcommand = (program) => {
  program
    .command('views')
    .description("show each view's version, position and digest")
    .addOption(configOption())
    .option('--json', 'print one JSON array')
    .action(async ({ config, json }: ConfigOption & { json?: true }) => {
      const settings = (await import('../../config/load.js')).loadConfig(config);
      const summaries =
        (await (await import('../../node/control/ask.js')).askNode(settings, 'views', null)) ??
        (await (await import('../../node/offline/stored-views.js')).summariseStoredViews(settings));
      const rows = summaries.map(({ name, version, position, digest }) => [name, version, position, digest]);
      await print(json ? [JSON.stringify(summaries)] : table([['VIEW', 'VERSION', 'POSITION', 'DIGEST'], ...rows]));
    });
};

export default views;
