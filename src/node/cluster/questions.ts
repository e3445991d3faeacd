import type { JsonObject } from '../../matrix/json.js';

export interface SenderRequest {
  readonly nodeId: string;
  /** `keep` comes from a node whose lease is running, perhaps from an earlier writer. */
  readonly wish: 'take' | 'keep' | 'release';
}

/** What a node may ask the writer. No answer means that the writer has done nothing, and is on its way out. */
export type Question =
  | { readonly ask: 'command'; readonly name: string; readonly input: unknown }
  | { readonly ask: 'position' }
  /** The terms that the asker can read, beyond those of the first release. */
  | { readonly ask: 'reads'; readonly terms: readonly string[] }
  | ({ readonly ask: 'sender' } & SenderRequest);

export interface Outcome {
  /** The asker's reads must see the log up to here. */
  readonly position: number;
  readonly result?: unknown;
  readonly error?: JsonObject;
}

export interface BusNotice {
  readonly topic: string;
  readonly message: unknown;
}
