import type { Homeserver } from '../../services/context/homeserver.js';
import type { Column } from '../../store/column.js';

/** How many rows a list shows, and how many words completion offers. */
export const MAX_LISTED = 200;

export interface ConsoleCommand {
  /** Such as `view list`. */
  readonly name: string;
  /** Such as `ROOM [AT]` or `NAME...`. The number of words is checked against it. */
  readonly parameters: string;
  readonly summary: string;
  /** Gives the lines to print. */
  run(server: Homeserver, ...words: string[]): Promise<string[]> | string[];
  /** What the word at this index, which begins with `start`, may be. */
  complete?(server: Homeserver, start: string, index: number): Promise<string[]> | string[];
}

/** Completes a command's first word from the keys of a column. */
export const completeFrom =
  <V>(column: Column<[string], V>): NonNullable<ConsoleCommand['complete']> =>
  async ({ views }, startsWith, index) =>
    index > 0 ? [] : (await views.scan(column, { startsWith, limit: MAX_LISTED })).map(({ key: [id] }) => id);

export const moreNote = (shown: number): string[] =>
  shown < MAX_LISTED ? [] : [`Only the first ${MAX_LISTED} are shown. Give the start of an ID to see others.`];
