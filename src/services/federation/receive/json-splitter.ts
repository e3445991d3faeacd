const [QUOTE, BACKSLASH, OPEN_BRACE, CLOSE_BRACE, OPEN_BRACKET, CLOSE_BRACKET] = Buffer.from('"\\{}[]');
const ZERO = 0x30;
const MAX_NAME_BYTES = 64;
const MAX_MEMBERS = 32;
const MAX_OBJECTS = 500_000;
const MAX_REST_BYTES = 2 * 1024 * 1024;

/**
 * Cuts a JSON object, as it arrives, into the objects that are its members or the items of its lists. It finds only
 * where they begin and end: each is parsed later, so one that is malformed spoils no other.
 */
export class JsonSplitter {
  readonly #members = new Map<string, Buffer[]>();
  readonly #rest: number[] = [];
  #depth = 0;
  #inString = false;
  #escaped = false;
  /** The latest string at the top level. Before an object or a list, that is its name. */
  #name = '';
  /** The parts so far of the object that is open, and the depth outside it. */
  #open: { readonly parts: Buffer[]; readonly depth: number } | undefined;

  /** The object's text without the objects in it, each of which leaves a 0. It is empty if that is long. */
  get rest(): string {
    return this.#rest.length > MAX_REST_BYTES ? '' : Buffer.from(this.#rest).toString();
  }

  /** The text of each object under a name. */
  objects(name: string): readonly Buffer[] {
    return this.#members.get(name) ?? [];
  }

  write(chunk: Buffer): void {
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at] as number;
      if (!this.#open && this.#rest.length <= MAX_REST_BYTES) {
        this.#rest.push(byte === OPEN_BRACE && !this.#inString && this.#depth > 0 ? ZERO : byte);
      }
      if (this.#inString) {
        if (this.#escaped) this.#escaped = false;
        else if (byte === BACKSLASH) this.#escaped = true;
        else if (byte === QUOTE) this.#inString = false;
        else if (this.#depth === 1 && this.#name.length < MAX_NAME_BYTES) this.#name += String.fromCharCode(byte);
      } else if (byte === QUOTE) {
        this.#inString = true;
        if (this.#depth === 1) this.#name = '';
      } else if (byte === OPEN_BRACE || byte === OPEN_BRACKET) {
        if (byte === OPEN_BRACE && !this.#open && this.#depth > 0) {
          this.#open = { parts: [], depth: this.#depth };
          start = at;
        }
        this.#depth++;
      } else if ((byte === CLOSE_BRACE || byte === CLOSE_BRACKET) && --this.#depth === this.#open?.depth) {
        this.#close(this.#open.parts, chunk.subarray(start, at + 1));
      }
    }
    this.#open?.parts.push(chunk.subarray(start));
  }

  #close(parts: readonly Buffer[], last: Buffer): void {
    this.#open = undefined;
    const objects = this.#members.get(this.#name) ?? [];
    if (objects.length >= MAX_OBJECTS || this.#members.size > MAX_MEMBERS) throw new RangeError('Too many objects');
    objects.push(parts.length === 0 ? last : Buffer.concat([...parts, last]));
    this.#members.set(this.#name, objects);
  }
}
