import type { Decision } from './decision.js';

/**
 * Something that the writer can be asked to do. Input and result are plain JSON data, so that any node can forward
 * them. `decide` reads views, appends records and does no network I/O. If it throws, nothing it left uncommitted is
 * appended; otherwise the caller gets the result once the records are durable.
 */
export class Command<Input = never, Result = unknown> {
  constructor(
    readonly name: string,
    readonly decide: (decision: Decision, input: Input) => Promise<Result>,
  ) {}
}

/** Every command exported from `deciders/` can be submitted. */
export function defineCommand<Input, Result>(
  name: string,
  decide: (decision: Decision, input: Input) => Promise<Result>,
): Command<Input, Result> {
  return new Command(name, decide);
}
