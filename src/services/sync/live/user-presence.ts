import type { JsonObject } from '../../../matrix/json.js';

/** The most present first. */
export const PRESENCE_STATES = ['online', 'unavailable', 'offline'] as const;
export type PresenceState = (typeof PRESENCE_STATES)[number];

export const MAX_STATUS_CHARACTERS = 1024;
/** How long servers believe what another has said of its user. */
export const REMOTE_LIFETIME_MS = 30 * 60_000;

/** What one device, or the server of a remote user, says of the user's presence. */
export interface PresenceClaim {
  readonly userId: string;
  readonly deviceId: string;
  readonly state: PresenceState;
  readonly untilMs: number;
  readonly activeMs?: number | undefined;
  /** Left out to keep the present one, and empty to clear it. */
  readonly statusMsg?: string | undefined;
}

/** A user is as present as their most present device, so devices that disagree do not make the state flap. */
export class UserPresence {
  readonly claims = new Map<string, Pick<PresenceClaim, 'state' | 'untilMs'>>();
  readonly roomIds = new Set<string>();
  state: PresenceState = 'offline';
  statusMsg = '';
  activeMs: number | undefined;
  /** Of the last change. */
  stamp = 0;
  /** Set while the user's rooms are being read, and `moved` if they changed meanwhile. */
  placing: Promise<void> | undefined;
  moved = false;

  constructor(readonly userId: string) {}

  /** Clients take a user whom they have not heard of to be offline. */
  get isWorthTelling(): boolean {
    return this.state !== 'offline' || this.statusMsg !== '';
  }

  /** Returns whether others would see a change. */
  take({ deviceId, state, untilMs, activeMs, statusMsg = this.statusMsg }: PresenceClaim): boolean {
    if (state === 'offline') this.claims.delete(deviceId);
    else this.claims.set(deviceId, { state, untilMs });
    if (activeMs !== undefined) this.activeMs = Math.max(activeMs, this.activeMs ?? 0);
    const isReworded = statusMsg !== this.statusMsg;
    this.statusMsg = statusMsg;
    return this.#settle() || isReworded;
  }

  /** Drops the claims that have run out. If that changes the state, returns when the last one did. */
  lapse(nowMs: number): number | undefined {
    let lastMs = 0;
    for (const [deviceId, { untilMs }] of this.claims) {
      if (untilMs > nowMs) continue;
      this.claims.delete(deviceId);
      lastMs = Math.max(lastMs, untilMs);
    }
    return lastMs > 0 && this.#settle() ? lastMs : undefined;
  }

  content(): JsonObject {
    return {
      presence: this.state,
      status_msg: this.statusMsg || undefined,
      last_active_ago: this.activeMs === undefined ? undefined : Math.max(0, Date.now() - this.activeMs),
      currently_active: this.state === 'online',
    };
  }

  #settle(): boolean {
    const before = this.state;
    const claimed = new Set(Array.from(this.claims.values(), ({ state }) => state));
    this.state = PRESENCE_STATES.find((state) => claimed.has(state)) ?? 'offline';
    return this.state !== before;
  }
}
