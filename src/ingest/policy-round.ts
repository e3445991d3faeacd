import type { Ruling } from '../matrix/auth/ruling.js';
import type { EventText } from '../matrix/event-text.js';
import type { RoomEvent } from '../matrix/pdu.js';
import type { PolicyServer } from '../matrix/policy-server.js';
import type { RoomVersion } from '../matrix/room-versions.js';
import type { Root } from '../statetree/node.js';

const MAX_NEW_STARTS = 2;

export interface PolicyQuestion {
  readonly policy: PolicyServer;
  readonly event: RoomEvent;
  readonly version: RoomVersion;
}

/** Gives the event with its policy server's signature, or throws the refusal. */
export type AskPolicy = (question: PolicyQuestion) => Promise<RoomEvent>;

/** A local event that the room's rules and the hooks allow. */
export interface Approved {
  readonly event: RoomEvent;
  readonly ruling: Ruling;
  readonly text: EventText;
  readonly stateBefore: Root;
}

/** Ends a decision, so that it holds no lock and no room while a policy server is asked. The writer runs it again. */
export class SignatureWanted extends Error {
  constructor(
    readonly question: PolicyQuestion,
    readonly approved: Approved,
  ) {
    super("The event needs its policy server's signature");
  }
}

/** What one run of a decision has from the runs before it. */
export class PolicyRound {
  static readonly FIRST = new PolicyRound(0);

  private constructor(
    readonly newStarts: number,
    readonly signed?: Approved,
  ) {}

  get mayStartOver(): boolean {
    return this.newStarts < MAX_NEW_STARTS;
  }

  async next({ question, approved }: SignatureWanted, ask: AskPolicy): Promise<PolicyRound> {
    return new PolicyRound(this.newStarts + 1, { ...approved, event: await ask(question) });
  }
}
