import { OperatorError } from '../support/operator-error.js';

export class LogDamagedError extends OperatorError {
  constructor(
    readonly position: number,
    reason: string,
  ) {
    super(`The log cannot be read at position ${position}: ${reason}.`);
  }
}

/** The log is whole, and a later release wrote it. */
export class UnknownRecordError extends LogDamagedError {
  constructor(position: number, what: string) {
    super(position, `this release does not know ${what}. Upgrade Engram`);
  }
}

/** The engine's server does not answer. Trying again may help. */
export class LogUnreachableError extends OperatorError {}
