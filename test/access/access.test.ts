import { beforeAll, expect, test } from 'vitest';
import { Router } from '../../src/api/http/router.js';
import { requestOf, uriOf } from './requests.js';
import { TABLE } from './table.js';
import { SECRET, SERVERS, startStage, USERS } from './world.js';

const EVERYONE = ['anonymous', ...USERS, ...SERVERS];
const JOINED = ['guest', 'member', 'moderator'];
const ONCE_JOINED = [...JOINED, 'left', 'banned'];
const without = (all, ...some) => all.filter((name) => !some.includes(name));

/**
 * Callers outside `known` must get 401, and guests 403 unless the row lets them in. Of the rest, those in `served` must
 * get 200, those in `admitted` anything but a refusal, and the others a refusal. For those in `open` the specification
 * does not say. With `hides`, a 404 counts as a refusal.
 */
const RULES = {
  anyone: { known: EVERYONE, admitted: EVERYONE },
  /** The request holds a credential of its own, here a false one. */
  'own-proof': { known: EVERYONE, fails: true },
  /** Not offered by default. */
  off: { known: EVERYONE, fails: true },
  users: { known: USERS, admitted: USERS },
  'users-off': { known: USERS, fails: true },
  /** Tried twice: for another user, as here, and for the caller, as `users`. */
  self: { known: USERS },
  'self-or-admin': { known: USERS, served: ['admin'] },
  services: { known: USERS },
  admin: { known: USERS, admitted: ['admin'] },
  'once-joined': { known: USERS, served: ONCE_JOINED, hides: true },
  previewers: { known: USERS, served: without(USERS, 'banned'), open: ['banned'] },
  joined: { known: USERS, served: JOINED, hides: true },
  'joined-or-admin': { known: USERS, served: JOINED, open: ['admin'] },
  power: { known: USERS, served: ['moderator'], hides: true },
  'power-or-admin': { known: USERS, served: ['moderator'], open: ['admin'] },
  expected: { known: USERS, served: [...JOINED, 'invited'] },
  knockers: { known: USERS, served: ['stranger', 'left', 'admin'] },
  leavers: { known: USERS, served: [...JOINED, 'invited'], open: ['left'] },
  servers: { known: SERVERS, admitted: SERVERS },
  resident: { known: SERVERS, served: ['inside'] },
  'not-denied': { known: SERVERS, served: ['inside', 'outside'] },
  'previewing-servers': { known: SERVERS, served: ['inside', 'outside'], hides: true },
  inviters: { known: SERVERS, served: ['inside'], open: ['outside'] },
  /** The request needs a room of version 1, or an invitation by e-mail. */
  'servers-in-vain': { known: SERVERS, fails: true },
};

function expectedOf({ known, served = [], admitted = [], open = [], fails }, row, name) {
  if (!known.includes(name)) return 'unauthenticated';
  if (name === 'guest' && known === USERS && !row.guests) return 'no guests';
  if (fails) return 'fails';
  if (open.includes(name)) return 'open';
  return served.includes(name) ? 'served' : admitted.includes(name) ? 'admitted' : 'refused';
}

const MEANS = {
  unauthenticated: ({ status, body }) => status === 401 && ['M_MISSING_TOKEN', 'M_UNAUTHORIZED'].includes(body.errcode),
  'no guests': ({ status, body }) => status === 403 && body.errcode === 'M_GUEST_ACCESS_FORBIDDEN',
  fails: ({ status }) => status >= 400 && status < 500,
  open: ({ status }) => status < 500,
  served: ({ status }) => status === 200,
  // A 401 with flows asks for the password again.
  admitted: ({ status, body }) => status < 500 && status !== 403 && (status !== 401 || 'flows' in body),
  refused: ({ status }, { hides }) => status === 403 || (hides && status === 404),
};

let stage;
let shared;
beforeAll(async () => {
  stage = await startStage();
  shared = await stage.world();
});

test('the table has every loaded route, and no other', () => {
  const loaded = stage.server.node.service(Router).routes.map(({ method, path }) => `${method} ${path}`);
  expect(TABLE.map(({ name }) => name).sort()).toEqual(loaded.sort());
});

test.each(TABLE.map((row) => [row.name, row.rule, row]))('%s is for: %s', async (_name, _rule, row) => {
  const world = row.ownWorld ? await stage.world(row.joinRule) : shared;
  const wrong = [];
  async function check(name, rule, changes?) {
    const caller = world.callers[name];
    const request = await requestOf(stage, world, caller, row, changes);
    const answer = await stage.call(caller, row.method, uriOf(row, request), request.body);
    const expected = expectedOf(rule, row, name);
    if (!MEANS[expected](answer, rule))
      wrong.push(`${name}: not ${expected}, but ${answer.status} ${answer.text.slice(0, 150)}`);
    const mayRead = [...ONCE_JOINED, 'inside'].includes(name) || (name === 'admin' && row.rule === 'admin');
    // A search repeats its own term.
    if (!mayRead && answer.text.includes(`"body":"${SECRET}"`)) wrong.push(`${name} was shown the room's message`);
  }
  // Those who must be refused go first, while there is still something to refuse them.
  const rule = RULES[row.rule];
  const rank = (name) => ['served', 'admitted', 'open'].indexOf(expectedOf(rule, row, name));
  for (const name of EVERYONE.toSorted((a, b) => rank(a) - rank(b))) await check(name, rule);
  if (row.rule.startsWith('self')) {
    for (const name of USERS) await check(name, RULES.users, { userId: world.cast[name].userId });
  }
  expect(wrong).toEqual([]);
});
