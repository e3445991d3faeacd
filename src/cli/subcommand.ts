import { type Command, InvalidArgumentError, Option } from 'commander';

/** Every file under `commands/` has one as its default export. It adds its commands to the program. */
export type Subcommand = (program: Command) => void;

export interface ConfigOption {
  readonly config?: string;
}

export const configOption = (): Option => new Option('-c, --config <file>', 'the configuration file (YAML)');

export interface LogOptions extends ConfigOption {
  readonly log?: string;
}

export const logOption = (): Option =>
  new Option('--log <url>', 'a log by its URL or folder, with no configuration').conflicts('config');

export function parsePosition(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('Expected a position: a whole number.');
  return Number(text);
}

/** For an option that may be given several times. */
export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

/** A command that only holds others, such as `log`. Several files may add to it. */
export function group(program: Command, name: string, description: string): Command {
  return program.commands.find((command) => command.name() === name) ?? program.command(name).description(description);
}

/** Aborts at the first SIGTERM or SIGINT. A second one ends the process at once. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  const interrupt = (): void => {
    process.off('SIGTERM', interrupt).off('SIGINT', interrupt);
    controller.abort();
  };
  process.on('SIGTERM', interrupt).on('SIGINT', interrupt);
  return controller.signal;
}

export const logGroup = (program: Command): Command => group(program, 'log', 'read, verify, erase or copy the log');
