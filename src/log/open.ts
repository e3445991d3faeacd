import { fileURLToPath } from 'node:url';
import { OperatorError } from '../support/operator-error.js';
import { EmbeddedLog } from './embedded/embedded-log.js';
import type { Log } from './log.js';

/** Opens the log that a URL names. Opening writes nothing. */
export async function openLog(url: string): Promise<Log> {
  if (url.startsWith('file://')) return new EmbeddedLog(fileURLToPath(url));
  throw new OperatorError(`${JSON.stringify(url)} is not a log URL. Use file:///path.`);
}
