import { untilAborted } from '../../support/waiting.js';
import { type ConfigOption, configOption, interruption, type Subcommand } from '../subcommand.js';

// Each command imports its work when it runs, so that a process loads only what it uses.
const serve: Subcommand = (program) => {
  program
    .command('serve')
    .description('run a node')
    .addOption(configOption())
    .action(async ({ config }: ConfigOption) => {
      const [{ loadConfig }, { ServerNode }] = await Promise.all([
        import('../../server/config.js'),
        import('../../server/node.js'),
      ]);
      const signal = interruption();
      const node = await ServerNode.start(loadConfig(config), { signal });
      console.log(`Engram serves ${node.serverName} on ${node.urls.join(' and ')}`);
      await untilAborted(signal);
      await node.close();
    });
};

export default serve;
