import type { Readers } from '../../ingest/readers.js';
import { NEWER_TERMS } from '../../log/vocabulary.js';
import { Topic } from '../../services/context/bus.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { deferred } from '../../support/deferred.js';

/** Time for the nodes to read a new writer's announcement and link to it. */
const GATHER_MS = 3000;
/** Time for a node to say what it reads, after which it is of the first release. */
const INTRODUCTION_MS = 1000;
/** A node that closed its link may be restarting. One that fell silent is probably still running. */
const REMEMBER_MS = { closed: 10_000, silent: 600_000 };
const WARN_EVERY_MS = 60_000;

/** The terms that the writer knows every node to read, so that its successor need not wait to find out. */
const commonTerms = new Topic<readonly string[]>('cluster.terms');

/** What the last writer knew is void under one that keeps no roll, since any node may join that one unseen. */
export const forgetCommonTerms = ({ bus }: Homeserver): void => bus.deliver(commonTerms.name, []);

export interface Attendance {
  reads(terms: readonly string[]): void;
  leaves(how: keyof typeof REMEMBER_MS): void;
}

/** Knows, while this node is the writer, what each of the other nodes can read. */
export class RollCall implements Readers {
  unreadable: ReadonlySet<string> = new Set(NEWER_TERMS);
  gathering: Promise<void> | undefined;
  readonly #nodes = new Set<{ address: string; terms: ReadonlySet<string> }>();
  /** What is taken for granted of nodes that have not been heard from, one entry for each reason to wait. */
  readonly #presumptions = new Set<ReadonlySet<string>>();
  #gathered: (() => void) | undefined;
  #common: ReadonlySet<string> = new Set();
  #warnedMs = Number.NEGATIVE_INFINITY;

  constructor(readonly server: Homeserver) {
    server.bus.subscribe(commonTerms, (terms) => {
      this.#common = new Set(terms);
    });
  }

  beginTerm(): void {
    this.#presume(this.#common, GATHER_MS);
  }

  /** Terms are only ever added, so a node that counts as many as this one holds nothing up until it has named them. */
  arrive(address: string, termCount: number): Attendance {
    const node = { address, terms: new Set(termCount >= NEWER_TERMS.length ? NEWER_TERMS : []) };
    this.#nodes.add(node);
    const introduced = this.#presume(node.terms, INTRODUCTION_MS);
    return {
      reads: (terms) => {
        node.terms = new Set(terms);
        introduced();
      },
      leaves: (how) => {
        setTimeout(() => {
          this.#nodes.delete(node);
          this.#count();
        }, REMEMBER_MS[how]).unref();
      },
    };
  }

  heldBack(term: string): void {
    if (performance.now() < this.#warnedMs + WARN_EVERY_MS) return;
    this.#warnedMs = performance.now();
    const nodes = [...this.#nodes].filter(({ terms }) => !terms.has(term)).map(({ address }) => address);
    this.server.logger.warn({ term, nodes }, 'Writes are refused that older nodes cannot read. Upgrade or stop those');
  }

  /** Returns the way to end the wait early. */
  #presume(terms: ReadonlySet<string>, forMs: number): () => void {
    const presumption = new Set(terms);
    const end = (): void => {
      clearTimeout(timer);
      this.#presumptions.delete(presumption);
      this.#count();
    };
    const timer = setTimeout(end, forMs).unref();
    this.#presumptions.add(presumption);
    this.#count();
    return end;
  }

  #count(): void {
    const all = [...[...this.#nodes].map(({ terms }) => terms), ...this.#presumptions];
    const common = NEWER_TERMS.filter((term) => all.every((terms) => terms.has(term)));
    this.unreadable = new Set(NEWER_TERMS.filter((term) => !common.includes(term)));
    if (this.server.isLeader) this.server.bus.publish(commonTerms, common);
    if (this.#presumptions.size === 0) {
      this.#gathered?.();
      this.gathering = this.#gathered = undefined;
    } else if (!this.gathering) ({ promise: this.gathering, resolve: this.#gathered } = deferred());
  }
}
