import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { builtRelease, PROJECT, runIn } from '../support/releases.js';
import { scratchFolder } from '../support/scratch.js';

const PROGRAM = `
  import { addModule, startServer } from 'engram-homeserver';
  import { defineModule, type Homeserver, Reply, type Room, type StoredEvent, Type } from 'engram-homeserver/module';

  const counter = (server: Homeserver) => ({ name: server.serverName, count: 0, close() {} });
  export const neighbours = async ({ rooms }: Room, event: StoredEvent): Promise<(Room | undefined)[]> =>
    [await rooms.open(event.roomId), await rooms.atEvent(event, 'before')];

  const node = await startServer({}, { roles: ['writer', 'api'] });
  await addModule(node, 'typed', defineModule(({ server, route }) => route({
    method: 'POST', path: '/_typed/:room', auth: 'user', body: Type.Object({ by: Type.Integer() }),
    async handle({ body, params, caller, query, raw }) {
      server.use(counter).count += body.by;
      const room = await server.rooms.open(params.room);
      return new Reply(200, { room: room?.roomId, user: caller.userId, q: query.string('q'), url: raw.url });
    },
  })));`;

/** What the compiler has against the program, with this folder as the package. */
function complaintsWith(release) {
  const folder = scratchFolder();
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(release, join(folder, 'node_modules/engram-homeserver'));
  writeFileSync(join(folder, 'program.mts'), PROGRAM);
  const flags = '--noEmit --strict --skipLibCheck --module nodenext --target es2022 --types node --typeRoots'.split(
    ' ',
  );
  const [tsc, types] = ['.bin/tsc', '@types'].map((path) => join(PROJECT, 'node_modules', path));
  return runIn(folder, tsc, ...flags, types, 'program.mts').catch((error) => error.stdout || error.message);
}

test("a program written against the first release's types still compiles", async () => {
  expect(await complaintsWith(await builtRelease())).toBe('');
  expect(await complaintsWith(PROJECT)).toBe('');
}, 600_000);
