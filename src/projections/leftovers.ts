import type { LogRecord } from '../log/record.js';
import { Column } from '../store/column.js';
import type { Draft } from '../store/draft.js';

/**
 * The positions of erasable parts that a view stopped showing when their device or account went. They wait here for
 * a LeftoversReleased, so that whatever removes a device need not know of every view.
 */
export class Leftovers extends Column<[position: number], true> {
  constructor(viewName: string) {
    super(`${viewName}_leftovers`, { cacheBytes: 0 });
  }

  add(draft: Draft, position: number): void {
    draft.put(this, [position], true);
  }

  fold({ releases }: LogRecord<'LeftoversReleased'>, draft: Draft): void {
    for (const position of releases) draft.delete(this, [position]);
  }
}
