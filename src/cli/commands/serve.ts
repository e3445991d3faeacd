import { InvalidArgumentError } from 'commander';
import type { NodeOptions, ServerNode } from '../../node/node.js';
import { ROLES, type Role } from '../../services/context/homeserver.js';
import { untilAborted } from '../../support/waiting.js';
import { optimiseAfter } from '../runtime.js';
import { type ConfigOption, configOption, interruption, type Subcommand } from '../subcommand.js';

function addRoles(text: string, earlier: readonly Role[] = []): Role[] {
  const names = [...earlier, ...text.split(',').map((name) => name.trim())];
  if (!names.every((name) => ROLES.some((role) => role === name))) {
    throw new InvalidArgumentError(`Expected one or more of ${ROLES.join(', ')}, with commas between them.`);
  }
  return ROLES.filter((role) => names.includes(role));
}

// Each command imports its work when it runs, so that a process loads only what it uses.
async function runNode(
  config: string | undefined,
  options: NodeOptions,
  greeting: (node: ServerNode) => string,
): Promise<void> {
  const signal = interruption();
  const node = await optimiseAfter(async () => {
    const [{ loadConfig }, { ServerNode }] = await Promise.all([
      import('../../config/load.js'),
      import('../../node/node.js'),
    ]);
    return ServerNode.start(loadConfig(config), { ...options, signal });
  }).catch((error: unknown) => {
    if (!signal.aborted) throw error;
  });
  if (!node) return;
  // One piece of work that fails with nobody waiting for it is no reason to drop every client.
  process.on('unhandledRejection', (err) => node.logger.error({ err }, 'Some work failed, and nothing handled that'));
  console.log(`${greeting(node)} on ${node.urls.join(' and ')}`);
  await untilAborted(signal);
  await node.close();
}

const serve: Subcommand = (program) => {
  program
    .command('serve')
    .description('run a node')
    .addOption(configOption())
    .option('--role <roles>', `some of ${ROLES.join(',')} (default: all)`, addRoles)
    .action(({ config, role }: ConfigOption & { role?: Role[] }) =>
      runNode(config, { roles: role }, ({ serverName }) => `Engram serves ${serverName}`),
    );

  program
    .command('project')
    .description('follow the log and keep views, with no Matrix API')
    .addOption(configOption())
    .option('--view <name>', 'only this view and those it reads; may be repeated', (name, names: string[] = []) => [
      ...names,
      name,
    ])
    .action(({ config, view }: ConfigOption & { view?: string[] }) =>
      runNode(config, { roles: [], onlyViews: view }, ({ serverName }) => `Engram projects ${serverName}`),
    );
};

export default serve;
