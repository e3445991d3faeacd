import { OperatorError } from '../support/operator-error.js';

export class LogDamagedError extends OperatorError {
  constructor(
    readonly position: number,
    reason: string,
  ) {
    super(`The log cannot be read at position ${position}: ${reason}.`);
  }
}

/** The engine's server does not answer. Trying again may help. */
export class LogUnreachableError extends OperatorError {}
