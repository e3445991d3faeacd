import { createHash } from 'node:crypto';
import { canonicalJson } from '../matrix/canonical-json.js';
import { type Reader, scanAll } from '../store/reader.js';
import { checkpoints } from './checkpoints.js';
import type { View } from './view.js';

export interface ViewSummary {
  readonly name: string;
  readonly version: number;
  readonly position: number;
  readonly digest: string;
}

/** Two stores that have folded the same records give the same digest. */
export async function summarise(view: View, snapshot: Reader): Promise<ViewSummary> {
  const { name, version, columns } = view.definition;
  const checkpoint = await snapshot.get(checkpoints, [name]);
  const digest = createHash('sha256');
  for (const column of columns) {
    digest.update(`${column.name}\n`);
    for await (const { key, value } of scanAll(snapshot, column)) digest.update(`${canonicalJson([key, value])}\n`);
  }
  const position = checkpoint?.position ?? 0;
  return { name, version: checkpoint?.version ?? version, position, digest: digest.digest('hex') };
}
