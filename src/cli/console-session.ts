import { createInterface } from 'node:readline/promises';
import type { Settings } from '../config/settings.js';
import { askNode } from '../node/control/ask.js';
import { OperatorError } from '../support/operator-error.js';
import { printable } from '../support/terminal.js';
import { print } from './output.js';

/** Gives the lines that the node answers. */
export async function askConsole(settings: Settings, words: string[]): Promise<string[]> {
  const lines = await askNode(settings, 'console', words);
  if (lines) return lines;
  throw new OperatorError(`No node runs in ${settings.data_dir}. Start one with engram serve, or check --config.`);
}

async function complete(settings: Settings, line: string): Promise<[choices: string[], start: string]> {
  const words = line.trimStart().split(/\s+/);
  const all = (await askNode(settings, 'complete', words).catch(() => undefined)) ?? [];
  // Readline prints the choices as they are, and another server may have chosen a room's ID.
  const choices = all.filter((choice) => choice === printable(choice));
  return [choices.length === 1 ? [`${choices[0]} `] : choices, words.at(-1) ?? ''];
}

/** Reads commands until the input ends. Returns false if a script had a command that failed. */
export async function converse(settings: Settings): Promise<boolean> {
  await askConsole(settings, ['help']);
  const terminal = process.stdin.isTTY === true && process.stdout.isTTY === true;
  const input = createInterface({
    input: process.stdin,
    output: process.stdout,
    terminal,
    prompt: terminal ? `${settings.server_name}> ` : '',
    completer: (line) => complete(settings, line),
  });
  let [open, succeeded] = [true, true];
  input.on('close', () => {
    open = false;
  });
  if (terminal) console.log('Type "help" for the commands, Tab to complete, and "exit" to leave.');
  input.prompt();
  for await (const line of input) {
    const words = line.split(/\s+/).filter(Boolean);
    if (words[0] === 'exit' || words[0] === 'quit') break;
    try {
      if (words.length > 0) await print(await askConsole(settings, words));
    } catch (error) {
      if (!(error instanceof OperatorError)) throw error;
      console.error(printable(error.message));
      succeeded = false;
    }
    if (open) input.prompt();
  }
  input.close();
  return terminal || succeeded;
}
