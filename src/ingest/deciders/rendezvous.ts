// These commands append nothing. They are how every node reaches the same sessions.
import { defineCommand } from '../command.js';

export const openRendezvous = defineCommand('rendezvous.open', async ({ term, nowMs }, { data }: { data: string }) =>
  term.rendezvous.open(data, nowMs),
);

export const readRendezvous = defineCommand('rendezvous.read', async ({ term, nowMs }, { id }: { id: string }) =>
  term.rendezvous.read(id, nowMs),
);

/** Writes only over a message that has one of `etags`. */
export const writeRendezvous = defineCommand(
  'rendezvous.write',
  async ({ term, nowMs }, { id, data, etags }: { id: string; data: string; etags: readonly string[] }) => {
    const before = term.rendezvous.read(id, nowMs);
    const written = etags.includes(before.etag);
    return { written, session: written ? term.rendezvous.write(before, data, nowMs) : before };
  },
);

export const closeRendezvous = defineCommand('rendezvous.close', async ({ term, nowMs }, { id }: { id: string }) =>
  term.rendezvous.close(term.rendezvous.read(id, nowMs)),
);
