import type { Homeserver } from '../../services/context/homeserver.js';
import { OperatorError } from '../../support/operator-error.js';
import { table } from '../../support/terminal.js';
import type { ConsoleCommand } from './command.js';
import { destinationCommands } from './destinations.js';
import { moduleCommands } from './modules.js';
import { roomCommands } from './rooms.js';
import { userCommands } from './users.js';
import { viewCommands } from './views.js';

const COMMANDS = [...moduleCommands, ...viewCommands, ...roomCommands, ...destinationCommands, ...userCommands];

const usageOf = ({ name, parameters }: ConsoleCommand): string => `${name} ${parameters}`.trimEnd();
const inArea = (area: string): ConsoleCommand[] => COMMANDS.filter(({ name }) => name.startsWith(`${area} `));
const find = (area: string, verb: string): ConsoleCommand | undefined =>
  COMMANDS.find(({ name }) => name === `${area} ${verb}`);
const helpOn = (commands: readonly ConsoleCommand[]): string[] =>
  table(commands.map((command) => [usageOf(command), command.summary]));

function takes({ parameters }: ConsoleCommand, count: number): boolean {
  const all = parameters.split(' ').filter(Boolean);
  const needed = all.filter((parameter) => !parameter.startsWith('[')).length;
  return count >= needed && (count <= all.length || parameters.includes('...'));
}

/** Runs one command of the console, and gives the lines to print. */
export async function runConsole(
  server: Homeserver,
  [area = 'help', verb, ...rest]: readonly string[],
): Promise<string[]> {
  if (area === 'help') return helpOn(verb && inArea(verb).length > 0 ? inArea(verb) : COMMANDS);
  if (verb === undefined && inArea(area).length > 0) return helpOn(inArea(area));
  const command = find(area, verb ?? '');
  if (!command)
    throw new OperatorError(`There is no command ${JSON.stringify(`${area} ${verb ?? ''}`.trim())}. Try "help".`);
  if (!takes(command, rest.length)) throw new OperatorError(`Usage: ${usageOf(command)}`);
  return command.run(server, ...rest);
}

/** What the last of the words may become. */
export async function completeConsole(server: Homeserver, words: readonly string[]): Promise<string[]> {
  const [area = '', verb = ''] = words;
  const start = words.at(-1) ?? '';
  const wordOf = (commands: readonly ConsoleCommand[], index: number): string[] =>
    commands.map(({ name }) => name.split(' ')[index] as string);
  let choices: string[] | undefined;
  if (words.length <= 1) choices = [...wordOf(COMMANDS, 0), 'help', 'exit'];
  else if (words.length === 2) choices = wordOf(inArea(area), 1);
  else choices = await find(area, verb)?.complete?.(server, start, words.length - 3);
  return [...new Set(choices)].filter((choice) => choice.startsWith(start));
}
