import { pino } from 'pino';

/** A `logger` for a server's options, and the warnings and errors that it has been given. */
export function keepWarnings() {
  const warnings = [];
  return { warnings, logger: pino({ level: 'warn' }, { write: (line) => void warnings.push(JSON.parse(line)) }) };
}
