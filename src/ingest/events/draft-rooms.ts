import { Rooms } from '../../projections/read/rooms.js';
import type { StoredEvent } from '../../projections/stored-event.js';
import { stateNodes, treeSeedOf } from '../../projections/views/state-node.js';
import type { Root, TreeNode } from '../../statetree/node.js';
import { StateTree, type TreeChange, type TreeUpdate } from '../../statetree/state-tree.js';
import type { Reader } from '../../store/reader.js';
import type { Resolutions } from './resolutions.js';

/** Rooms as one decision sees them: with the events and tree nodes that it has made and not yet committed. */
export class DraftRooms extends Rooms {
  /** An uncommitted event has position 0. */
  readonly uncommitted = new Map<string, StoredEvent>();
  readonly nodes: Map<string, TreeNode>;

  constructor(
    overlay: Reader,
    logId: string,
    readonly resolutions?: Resolutions,
  ) {
    const nodes = new Map<string, TreeNode>();
    const find = (hash: string): Promise<TreeNode | undefined> =>
      nodes.has(hash) ? Promise.resolve(nodes.get(hash)) : overlay.get(stateNodes, [hash]);
    super(overlay, logId, new StateTree(find, treeSeedOf(logId)));
    this.nodes = nodes;
  }

  override async event(eventId: string): Promise<StoredEvent | undefined> {
    return this.uncommitted.get(eventId) ?? super.event(eventId);
  }

  override async findEvents(eventIds: readonly string[]): Promise<(StoredEvent | undefined)[]> {
    const older = await super.findEvents(eventIds.filter((eventId) => !this.uncommitted.has(eventId)));
    let next = 0;
    return eventIds.map((eventId) => this.uncommitted.get(eventId) ?? older[next++]);
  }

  /** The root of a state with these changes. */
  async update(root: Root, changes: Iterable<TreeChange>): Promise<Root> {
    return this.#keep(await this.tree.update(root, changes));
  }

  async set(root: Root, slot: string, eventId: string): Promise<Root> {
    return this.#keep(await this.tree.set(root, slot, eventId));
  }

  #keep({ root, nodes }: TreeUpdate): Root {
    for (const [hash, node] of nodes) this.nodes.set(hash, node);
    return root;
  }
}
