import { randomBytes } from 'node:crypto';
import { type AccountFlags, setAccountFlags, setPassword } from '../../ingest/deciders/accounts.js';
import { type Account, accounts, devices, sightings } from '../../projections/views/accounts.js';
import { memberships } from '../../projections/views/memberships.js';
import { deactivate } from '../../services/accounts/deactivation.js';
import { Passwords } from '../../services/accounts/passwords.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import { scanAll } from '../../store/reader.js';
import { OperatorError } from '../../support/operator-error.js';
import { table } from '../../support/terminal.js';
import { type ConsoleCommand, completeFrom, MAX_LISTED, moreNote } from './command.js';

const PASSWORD_BYTES = 18;
const FLAGS = ['admin', 'guest', 'locked', 'suspended', 'deactivated', 'erased'] as const;
const complete = completeFrom(accounts);

const flagsOf = (account: Account): string => FLAGS.filter((flag) => account[flag]).join(' ');
const timeOf = (timeMs: number): string => new Date(timeMs).toISOString();

/** A user is named by ID or by localpart. */
async function findUser(server: Homeserver, name: string): Promise<{ userId: string; account: Account }> {
  const userId = name.startsWith('@') ? name : `@${name}:${server.serverName}`;
  const account = await server.views.get(accounts, [userId]);
  if (!account) throw new OperatorError(`There is no user ${JSON.stringify(userId)}. See "user list".`);
  return { userId, account };
}

async function list({ views }: Homeserver, start = ''): Promise<string[]> {
  const cells = await views.scan(accounts, { startsWith: start.replace(/^@?/, '@'), limit: MAX_LISTED });
  const rows = cells.map(({ key: [userId], value }) => [userId, timeOf(value.createdMs), flagsOf(value)]);
  return [...table([['USER', 'CREATED', 'FLAGS'], ...rows]), ...moreNote(rows.length)];
}

async function show(server: Homeserver, name: string): Promise<string[]> {
  const { views } = server;
  const { userId, account } = await findUser(server, name);
  let joined = 0;
  for await (const { value } of scanAll(views, memberships, { prefix: [userId] })) {
    if (value.membership === 'join') joined++;
  }
  const deviceRows = (await views.scan(devices, { prefix: [userId], limit: MAX_LISTED })).map(
    async ({ key, value }) => {
      const seen = await views.get(sightings, key);
      const name = value.displayName === undefined ? '' : ` ${JSON.stringify(value.displayName)}`;
      return [
        'Device',
        `${key[1]}${name}${seen ? `, seen ${timeOf(seen.timeMs)} at ${seen.ip ?? 'an unknown address'}` : ''}`,
      ];
    },
  );
  return table([
    ['User', userId],
    ['Created', timeOf(account.createdMs)],
    ['Flags', flagsOf(account) || 'none'],
    ['Rooms joined', joined],
    ...(await Promise.all(deviceRows)),
  ]);
}

/** The password is made here, so that none is typed into a shell's history. */
async function resetPassword(server: Homeserver, name: string): Promise<string[]> {
  const { userId } = await findUser(server, name);
  const password = randomBytes(PASSWORD_BYTES).toString('base64url');
  const passwordHash = await server.service(Passwords).hash(password);
  await server.submit(setPassword, { userId, passwordHash, logOut: true });
  return [`${userId} is logged out everywhere. The new password: ${password}`];
}

function change(
  verb: string,
  summary: string,
  apply: (server: Homeserver, userId: string) => Promise<unknown>,
): ConsoleCommand {
  return {
    name: `user ${verb}`,
    parameters: 'USER',
    summary,
    async run(server, name: string) {
      const { userId } = await findUser(server, name);
      await apply(server, userId);
      return [`${userId}: ${flagsOf((await findUser(server, userId)).account) || 'no flags'}`];
    },
    complete,
  };
}

const flag = (verb: string, summary: string, flags: AccountFlags): ConsoleCommand =>
  change(verb, summary, (server, userId) => server.submit(setAccountFlags, { userId, ...flags }));

export const userCommands: ConsoleCommand[] = [
  { name: 'user list', parameters: '[START]', summary: 'the accounts', run: list, complete },
  { name: 'user show', parameters: 'USER', summary: "an account's flags and devices", run: show, complete },
  {
    name: 'user password',
    parameters: 'USER',
    summary: 'set a random password, and print it',
    run: resetPassword,
    complete,
  },
  flag('promote', 'make an administrator', { admin: true }),
  flag('demote', 'take that away', { admin: false }),
  flag('lock', 'refuse all requests of an account', { locked: true }),
  flag('unlock', 'let it in again', { locked: false }),
  change('deactivate', 'close an account', (server, userId) => deactivate(server, userId, false)),
  change('erase', 'close it, and release its data for erasure', (server, userId) => deactivate(server, userId, true)),
];
