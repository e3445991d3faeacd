import { setImmediate as nextTurn } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { recordPushProgress } from '../../ingest/deciders/pushers.js';
import { Verdict } from '../../log/generated/types.js';
import type { LogRecord } from '../../log/record.js';
import { memberChanges, type PduRecord } from '../../projections/pdu-record.js';
import { localMembershipChanges, memberships } from '../../projections/views/memberships.js';
import { type PushProgress, pushers, pushProgress } from '../../projections/views/push.js';
import { storedEventOf } from '../../projections/views/room-events.js';
import { roomJoined } from '../../projections/views/room-joined.js';
import { scanAll } from '../../store/reader.js';
import { Lanes } from '../../support/lanes.js';
import { pause } from '../../support/waiting.js';
import type { Homeserver } from '../context/homeserver.js';
import { Judge, preferencesOf } from './judge.js';
import { PusherQueue, type QueueHost } from './pusher-queue.js';

const RECORD_EVERY_MS = 1000;
/** How many records with no push are looked at again after a restart, at most. */
const MAX_UNRECORDED = 10_000;
const MAX_BACKLOGS = 20_000;
const USERS_PER_TURN = 25;
const MAX_AUDIENCE_ENTRIES = 100_000;

/** Follows the log, and hands each notification to the queues of its user's pushers. */
export class PushDispatcher implements QueueHost {
  readonly gateways = new Lanes();
  readonly #queues = new Map<string, PusherQueue[]>();
  /** The joined members of each room who have a pusher. */
  readonly #audiences = new LRUCache<string, readonly string[]>({
    maxSize: MAX_AUDIENCE_ENTRIES,
    sizeCalculation: (users) => users.length + 4,
  });
  readonly #backlogs: ReadonlyMap<number, number>;
  /** Every record up to here has been looked at. */
  #through = 0;
  #recorded = 0;
  #progressed = false;

  private constructor(
    readonly server: Homeserver,
    readonly resumed: PushProgress,
  ) {
    this.#backlogs = new Map(resumed.backlogs);
  }

  static async run(server: Homeserver, signal: AbortSignal): Promise<void> {
    const end = server.views.position;
    const resumed = (await server.views.get(pushProgress, ['http'])) ?? { through: 0, backlogs: [] };
    const dispatcher = new PushDispatcher(server, resumed);
    let from = end + 1;
    for await (const { key, value } of scanAll(server.views, pushers)) {
      const queue = new PusherQueue(dispatcher, ...key, value);
      dispatcher.#queues.set(key[0], [...(dispatcher.#queues.get(key[0]) ?? []), queue]);
      from = Math.min(from, dispatcher.#firstOwed(queue));
    }
    dispatcher.#through = dispatcher.#recorded = from - 1;
    await dispatcher.#follow(signal);
  }

  onProgress(): void {
    this.#progressed = true;
  }

  async #follow(signal: AbortSignal): Promise<void> {
    const ended = new AbortController();
    const recording = this.#keepRecording(ended.signal);
    try {
      for await (const records of this.server.views.follow(this.#through + 1, signal)) {
        for (const record of records) {
          const handling = this.#handle(record);
          if (handling) await handling;
          this.#through = record.position;
          if (signal.aborted) return;
        }
      }
    } finally {
      const queues = [...this.#queues.values()].flat();
      for (const queue of queues) queue.stop();
      await Promise.all(queues.map(({ idle }) => idle));
      ended.abort();
      await recording;
    }
  }

  /** The position of the first record that an earlier run may not have told this pusher of. */
  #firstOwed({ pusher: { position } }: PusherQueue): number {
    return this.#backlogs.get(position) ?? Math.max(position, this.resumed.through) + 1;
  }

  #handle(record: LogRecord): Promise<void> | undefined {
    const { type, body } = record;
    if (type === 'PusherSet') return this.#reload(body.userId);
    if (this.#queues.size === 0) return undefined;
    if (type === 'PduRecorded') return this.#notify(record);
    if (type === 'PusherRemoved' || type === 'DeviceRemoved' || type === 'AccountDeactivated')
      return this.#queues.has(body.userId) ? this.#reload(body.userId) : undefined;
    if (type === 'ReceiptSet') {
      for (const queue of this.#queues.get(body.userId) ?? [])
        if (record.position >= this.#firstOwed(queue)) queue.refreshBadge();
    }
    return undefined;
  }

  async #reload(userId: string): Promise<void> {
    const before = this.#queues.get(userId) ?? [];
    const after = (await this.server.views.scan(pushers, { prefix: [userId] })).map(
      ({ key, value }) =>
        before.find(({ pusher }) => pusher.position === value.position) ?? new PusherQueue(this, ...key, value),
    );
    for (const queue of before) if (!after.includes(queue)) queue.stop();
    if (after.length > 0) this.#queues.set(userId, after);
    else this.#queues.delete(userId);
    if (before.length === 0) this.#audiences.clear();
  }

  async #audienceOf(roomId: string): Promise<readonly string[]> {
    let users = this.#audiences.get(roomId);
    if (!users) {
      const members = await this.server.views.scan(roomJoined, { prefix: [roomId, this.server.serverName] });
      users = members.map(({ key }) => key[2]).filter((userId) => this.#queues.has(userId));
      this.#audiences.set(roomId, users);
    }
    return users;
  }

  async #notify(record: PduRecord): Promise<void> {
    const { roomId, verdict } = record.body;
    if (memberChanges(record).some(({ stateKey }) => this.#queues.has(stateKey))) this.#audiences.delete(roomId);
    const invited = localMembershipChanges(record, this.server.serverName)
      .filter(({ membership, userId }) => membership === 'invite' && this.#queues.has(userId))
      .map(({ userId }) => userId);
    const users = new Set([...invited, ...(verdict === Verdict.ACCEPTED ? await this.#audienceOf(roomId) : [])]);
    let judged = 0;
    for (const userId of users) {
      await this.#notifyUser(record, userId);
      if (++judged % USERS_PER_TURN === 0) await nextTurn();
    }
  }

  async #notifyUser(record: PduRecord, userId: string): Promise<void> {
    const { server } = this;
    const { position, timeMs, body } = record;
    const queues = this.#queues.get(userId)?.filter((queue) => position >= this.#firstOwed(queue));
    if (!queues?.length) return;
    const own = await server.views.get(memberships, [userId, body.roomId]);
    const concerns =
      own?.membership === 'join'
        ? own.joinedAt < position
        : own?.membership === 'invite' && own.eventId === body.eventId;
    if (!concerns) return;
    const judge = await Judge.open(server, await preferencesOf(server, userId), body.roomId, own);
    const alert = await judge.alert(storedEventOf(record));
    if (!alert) return;
    for (const queue of queues) queue.add({ position, timeMs, alert });
    // A gateway that is down must not keep the others' progress out of the log.
    this.#progressed = true;
  }

  async #keepRecording(ended: AbortSignal): Promise<void> {
    while (!ended.aborted) {
      await pause(RECORD_EVERY_MS, ended);
      const isDue = this.#progressed || (this.#queues.size > 0 && this.#through - this.#recorded > MAX_UNRECORDED);
      // Until then this run knows less than the last one recorded.
      if (!isDue || this.#through < this.resumed.through) continue;
      const through = this.#through;
      const backlogs = [...this.#queues.values()]
        .flat()
        .flatMap(({ pusher, waiting: [first] }) => (first ? [[pusher.position, first.position] as const] : []));
      this.#progressed = false;
      try {
        await this.server.submit(recordPushProgress, { through, backlogs: backlogs.slice(0, MAX_BACKLOGS) });
        this.#recorded = through;
      } catch (err) {
        this.#progressed = true;
        this.server.logger.debug({ err }, 'The progress of pushes is not recorded yet');
      }
    }
  }
}
