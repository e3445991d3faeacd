import { print } from '../output.js';
import { type ConfigOption, configOption, type Subcommand } from '../subcommand.js';

const consoleCommand: Subcommand = (program) => {
  program
    .command('console')
    .description('talk to the running node: mod, view, room, destination, user')
    .argument('[word...]', 'one command, such as "view list" or "help"; with none, a prompt')
    .addOption(configOption())
    .action(async (words: string[], { config }: ConfigOption) => {
      const settings = (await import('../../config/load.js')).loadConfig(config);
      const { askConsole, converse } = await import('../console-session.js');
      if (words.length > 0) await print(await askConsole(settings, words));
      else if (!(await converse(settings))) process.exitCode = 1;
    });
};

export default consoleCommand;
