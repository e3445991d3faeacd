import { fileURLToPath } from 'node:url';
import { messageOf, OperatorError } from '../support/operator-error.js';
import { EmbeddedLog } from './embedded/embedded-log.js';
import type { Log, OpenLogOptions } from './log.js';

/** Opens the log that a URL names. Opening and reading write nothing. Errors never quote a URL's password. */
export async function openLog(url: string, options: OpenLogOptions = {}): Promise<Log> {
  if (url.startsWith('file://')) return new EmbeddedLog(folderOf(url));
  if (url.startsWith('kafka://')) return (await import('./kafka/kafka-log.js')).openKafkaLog(url, options);
  if (/^esdb(\+discover)?:\/\//.test(url)) return (await import('./esdb/esdb-log.js')).openEsdbLog(url, options);
  throw new OperatorError('That is not a log URL. Use file:///path, kafka://host:9092/topic or esdb://host:2113.');
}

function folderOf(url: string): string {
  try {
    return fileURLToPath(url);
  } catch (error) {
    throw new OperatorError(`The log URL names no folder: ${messageOf(error)}. Use file:///absolute/path.`);
  }
}
