import { MatrixError } from '../../../matrix/errors.js';
import type { JsonObject } from '../../../matrix/json.js';

/** An error in the words of RFC 6749. Its `errcode` is OAuth's `error`. */
export class OAuthError extends MatrixError {
  constructor(code: string, description: string, status = 400) {
    super(status, code, description);
  }

  override toJSON(): JsonObject {
    return { error: this.errcode, error_description: this.message };
  }
}

export const invalidRequest = (description: string): OAuthError => new OAuthError('invalid_request', description);
export const invalidGrant = (description: string): OAuthError => new OAuthError('invalid_grant', description);
