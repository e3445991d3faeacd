import { once } from 'node:events';
import { printable } from '../support/terminal.js';

/** Writes lines that may hold users' text, no faster than they are read. */
export async function print(lines: readonly string[]): Promise<void> {
  if (lines.length === 0) return;
  if (!process.stdout.write(`${lines.map(printable).join('\n')}\n`)) await once(process.stdout, 'drain');
}
