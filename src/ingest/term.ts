import type { LRUCache } from 'lru-cache';
import type { Settings } from '../config/settings.js';
import type { RoomEvent } from '../matrix/pdu.js';
import type { SigningKey } from '../matrix/signing.js';
import type { Root } from '../statetree/node.js';
import type { Reader } from '../store/reader.js';
import type { Lanes } from '../support/lanes.js';
import type { AuthStates } from './events/auth-states.js';
import type { OutlierNotes } from './events/outlier-notes.js';
import type { Resolutions } from './events/resolutions.js';
import type { RoomTips } from './events/room-tips.js';
import type { Journal } from './journal.js';
import type { Overlay } from './overlay.js';
import type { AskPolicy } from './policy-round.js';
import type { RendezvousSessions } from './rendezvous-sessions.js';

/** Lets hooks refuse an event before it is appended. It returns a promise only when a hook has to be asked. */
export type EventGate = (event: RoomEvent) => Promise<void> | undefined;

/** What all decisions share while this process leads. */
export interface Term {
  readonly settings: Settings;
  readonly signingKey: SigningKey;
  readonly logId: string;
  readonly views: Reader;
  readonly gate: EventGate;
  readonly askPolicy?: AskPolicy | undefined;
  /** Spares a send the search for a policy server. */
  readonly statesWithoutPolicy: LRUCache<Root, true>;
  readonly journal: Journal;
  readonly overlay: Overlay;
  readonly tips: RoomTips;
  readonly authStates: AuthStates;
  readonly resolutions: Resolutions;
  readonly outlierNotes: OutlierNotes;
  readonly rendezvous: RendezvousSessions;
  readonly lanes: Lanes;
  readonly roomTurns: Lanes;
}
