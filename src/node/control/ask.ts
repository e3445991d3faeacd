import type { Settings } from '../../config/settings.js';
import { OperatorError } from '../../support/operator-error.js';
import type { Operations } from './operations.js';
import { askSocket } from './socket.js';

/** Has the node that runs in this data_dir do something. Undefined if there is no such node. */
export async function askNode<Name extends keyof Operations>(
  { data_dir }: Settings,
  operation: Name,
  input: Parameters<Operations[Name]>[1],
): Promise<Awaited<ReturnType<Operations[Name]>> | undefined> {
  const answer = await askSocket(data_dir, JSON.stringify({ operation, input }));
  if (answer === undefined) return undefined;
  const { result, error } = JSON.parse(answer);
  if (error !== undefined) throw new OperatorError(error);
  return result;
}
