#!/usr/bin/env node
import { Command } from 'commander';
import { codeFilesIn } from '../support/discover.js';
import { errorCode, messageOf, OperatorError } from '../support/operator-error.js';
import { printable } from '../support/terminal.js';
import { VERSION } from '../support/version.js';
import { tuneRuntime } from './runtime.js';
import type { Subcommand } from './subcommand.js';

tuneRuntime();

const program = new Command('engram')
  .description('A Matrix homeserver whose only source of truth is an ordered log')
  .version(VERSION)
  .showHelpAfterError('Add --help to see how it is used.');

for (const file of codeFilesIn(new URL('./commands/', import.meta.url)).values()) {
  ((await import(file.href)).default as Subcommand)(program);
}

// Whoever reads the output may stop early, as `head` does.
process.stdout.on('error', (error) => process.exit(errorCode(error) === 'EPIPE' ? 0 : 1));

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof OperatorError) console.error(`engram: ${error.message.split('\n').map(printable).join('\n')}`);
  else if (error instanceof Error && 'syscall' in error) {
    console.error(`engram: ${messageOf(error)}. Check the path or address, its permissions and the free space.`);
  } else console.error(error);
  process.exitCode = 1;
}
