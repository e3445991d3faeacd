import type { LogRecord, RecordType } from '../log/record.js';
import type { Column } from '../store/column.js';
import type { Draft } from '../store/draft.js';
import type { Reader } from '../store/reader.js';

/** What a fold may know beside its records. All of it comes from the log. */
export interface FoldContext {
  readonly serverName: string;
  readonly logId: string;
  /** The views named in `after`. They may be far ahead of the record, so only their immutable cells may be read. */
  readonly upstream: Reader;
}

export interface ViewDefinition<Type extends RecordType> {
  readonly name: string;
  /** Raise it when the fold or the columns change, and the view rebuilds itself. */
  readonly version: number;
  readonly columns: readonly Column[];
  readonly records: readonly Type[];
  readonly after?: readonly View[];
  /** Warms the cache for a batch with gets that share one read, where the fold would wait for each in turn. */
  prefetch?(records: readonly LogRecord<Type>[], draft: Draft, context: FoldContext): Promise<unknown> | undefined;
  /**
   * A pure fold: no clock, network or randomness, and no memory outside the draft. Once a later record has released
   * an erasable part, the cells must be the same whether or not the fold saw that part.
   */
  fold(record: LogRecord<Type>, draft: Draft, context: FoldContext): Promise<void> | void;
}

export class View {
  constructor(readonly definition: ViewDefinition<RecordType>) {}

  get name(): string {
    return this.definition.name;
  }
}

/** Every view exported from `views/` is run. */
export function defineView<Type extends RecordType>(definition: ViewDefinition<Type>): View {
  return new View(definition as unknown as ViewDefinition<RecordType>);
}
