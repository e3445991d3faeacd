const SLACK = 32;

/** Says which items changed after a mark, at a cost that follows their number. Marks never go back. */
export class ChangeJournal<Item, Mark> {
  #entries: (readonly [Item, Mark])[] = [];
  #compactAt = SLACK;

  note(item: Item, mark: Mark): void {
    if (this.#entries.push([item, mark]) < this.#compactAt) return;
    const seen = new Set<Item>();
    this.#entries = this.#entries
      .reverse()
      .filter(([other]) => !seen.has(other) && seen.add(other))
      .reverse();
    this.#compactAt = 2 * this.#entries.length + SLACK;
  }

  /** The latest change first. */
  changed(isNew: (mark: Mark) => boolean): Set<Item> {
    const items = new Set<Item>();
    for (let index = this.#entries.length - 1; index >= 0; index--) {
      const [item, mark] = this.#entries[index] as readonly [Item, Mark];
      if (!isNew(mark)) break;
      items.add(item);
    }
    return items;
  }
}
