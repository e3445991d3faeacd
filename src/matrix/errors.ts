import type { JsonObject } from './json.js';

/** An error that has a place in the protocol: an HTTP status, an `errcode` and a message for people. */
export class MatrixError extends Error {
  constructor(
    readonly status: number,
    readonly errcode: string,
    message: string,
    readonly extra: JsonObject = {},
  ) {
    super(message);
  }

  toJSON(): JsonObject {
    return { errcode: this.errcode, error: this.message, ...this.extra };
  }
}

export const forbidden = (message: string): MatrixError => new MatrixError(403, 'M_FORBIDDEN', message);
export const notFound = (message: string): MatrixError => new MatrixError(404, 'M_NOT_FOUND', message);
export const badJson = (message: string): MatrixError => new MatrixError(400, 'M_BAD_JSON', message);
export const invalidParam = (message: string): MatrixError => new MatrixError(400, 'M_INVALID_PARAM', message);
export const missingParam = (message: string): MatrixError => new MatrixError(400, 'M_MISSING_PARAM', message);
export const tooLarge = (message: string): MatrixError => new MatrixError(413, 'M_TOO_LARGE', message);

/** The request may succeed if it is sent again unchanged. */
export const unavailable = (message: string): MatrixError =>
  new MatrixError(503, 'M_UNKNOWN', message, { retry_after_ms: 1000 });
