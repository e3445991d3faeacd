/** The part of the total that anyone may fill. The rest is kept for those who hold little. */
const OPEN_PART = 0.75;

/** A scarce thing that many hold at once. One holder may use most of it, and still cannot shut the others out. */
export class FairShare {
  #held = 0;
  readonly #holdings = new Map<string, number>();

  constructor(
    readonly total: number,
    /** The most that counts as holding little. */
    readonly modest: number,
  ) {}

  get held(): number {
    return this.#held;
  }

  /** The most that one holder can have. */
  get largest(): number {
    return Math.floor(this.total * OPEN_PART);
  }

  take(who: string, amount: number): boolean {
    const holding = (this.#holdings.get(who) ?? 0) + amount;
    if (this.#held + amount > (holding > this.modest ? this.largest : this.total)) return false;
    this.#held += amount;
    this.#holdings.set(who, holding);
    return true;
  }

  giveBack(who: string, amount: number): void {
    const holding = (this.#holdings.get(who) ?? 0) - amount;
    this.#held -= amount;
    if (holding > 0) this.#holdings.set(who, holding);
    else this.#holdings.delete(who);
  }
}
