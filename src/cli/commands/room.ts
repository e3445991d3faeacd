import type { Command } from 'commander';
import type { RoomQuestion } from '../../audit/room-report.js';
import { OperatorError } from '../../support/operator-error.js';
import { print } from '../output.js';
import { type ConfigOption, configOption, group, type Subcommand } from '../subcommand.js';

const POINT = 'an event ID, a position, or a time (2026-03-01T14:30:00Z, or 2h for two hours ago)';

interface Options extends ConfigOption {
  readonly json?: true;
  readonly at?: string;
  readonly repair?: true;
  readonly server?: string[];
}

async function answer({ config, json }: Options, asked: RoomQuestion): Promise<void> {
  const settings = (await import('../../config/load.js')).loadConfig(config);
  const question = { ...asked, json };
  await print(
    (await (await import('../../node/control/ask.js')).askNode(settings, 'room', question)) ??
      (await (await import('../../node/offline/room.js')).askStoppedRoom(settings, question)),
  );
}

async function check(roomId: string, { config, json, repair, server = [] }: Options): Promise<void> {
  const settings = (await import('../../config/load.js')).loadConfig(config);
  const { askNode } = await import('../../node/control/ask.js');
  const report = await askNode(settings, 'checkRoom', { roomId, servers: server, repair, json });
  if (!report)
    throw new OperatorError('This asks other servers, which only a running node can do. Start one with engram serve.');
  await print(report.lines);
  if (!report.agrees) process.exitCode = 1;
}

const room: Subcommand = (program) => {
  const add = (name: string, description: string): Command =>
    group(program, 'room', "look into a room's past, or check its state")
      .command(name)
      .description(description)
      .addOption(configOption())
      .option('--json', 'print JSON');

  add('state', "show a room's state, now or in the past")
    .argument('<room>', 'the room ID')
    .option('--at <point>', POINT)
    .action((roomId: string, options: Options) => answer(options, { ask: 'state', roomId, at: options.at }));
  add('diff', "show how a room's state changed")
    .argument('<room>', 'the room ID')
    .argument('<from>', POINT)
    .argument('[to]', 'the same; now by default')
    .action((roomId: string, from: string, to: string | undefined, options: Options) =>
      answer(options, { ask: 'diff', roomId, from, to }),
    );
  add('why', 'name the rule that accepted or rejected an event')
    .argument('<event>', 'the event ID')
    .action((eventId: string, options: Options) => answer(options, { ask: 'why', eventId }));

  add('check', "compare a room's state with other servers', and explain each difference")
    .argument('<room>', 'the room ID')
    .option('--repair', 'fetch what this server lacks')
    .option('--server <name>', 'a server to compare with; may be repeated', (name, names: string[] = []) => [
      ...names,
      name,
    ])
    .action(check);
};

export default room;
