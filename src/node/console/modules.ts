import { ModuleRegistry, type ModuleStatus } from '../../api/modules/registry.js';
import { table } from '../../support/terminal.js';
import type { ConsoleCommand } from './command.js';

const statusTable = (modules: readonly ModuleStatus[]): string[] =>
  table([
    ['MODULE', 'STATE', 'ROUTES', 'HOOKS', 'TIMERS', 'IN FLIGHT', 'ALARMS'],
    ...modules.map(({ name, state, routes, hooks, timers, inFlight, alarms, lastAlarm }) => [
      ...[name, state, routes, hooks, timers, inFlight],
      lastAlarm ? `${alarms}, the last: ${lastAlarm}` : alarms,
    ]),
  ]);

const SUMMARIES = {
  list: 'the modules, with what each has registered',
  load: 'load the modules whose names start with this',
  unload: 'unload them, once their requests have finished',
  reload: 'unload them, and load their files again',
};

export const moduleCommands: ConsoleCommand[] = (['list', 'load', 'unload', 'reload'] as const).map((verb) => ({
  name: `mod ${verb}`,
  parameters: verb === 'list' ? '[PREFIX]' : 'PREFIX',
  summary: SUMMARIES[verb],
  run: async (server, prefix = '') => statusTable(await server.service(ModuleRegistry)[verb](prefix)),
  complete: (server, start) =>
    server
      .service(ModuleRegistry)
      .list(start)
      .map(({ name }) => name),
}));
