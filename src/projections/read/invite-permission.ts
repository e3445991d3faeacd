import { MatrixError } from '../../matrix/errors.js';
import { matchesGlob } from '../../matrix/glob.js';
import { MAX_ID_BYTES, serverOf } from '../../matrix/identifiers.js';
import { asArray, type Json } from '../../matrix/json.js';
import type { Reader } from '../../store/reader.js';
import { accountData, GLOBAL } from '../views/account-data.js';

const MAX_PATTERNS = 500;
/** In the order in which MSC4155 tries their lists. */
const RULINGS = ['allowed', 'ignored', 'blocked'] as const;

const matchesAny = (patterns: Json | undefined, text: string): boolean =>
  asArray(patterns)
    .slice(0, MAX_PATTERNS)
    .some((pattern) => typeof pattern === 'string' && pattern.length <= MAX_ID_BYTES && matchesGlob(pattern, text));

/** What a local user wants done with an invite. One that is `ignored` is taken, and only sync leaves it out. */
export async function inviteRuling(views: Reader, userId: string, inviter: string): Promise<(typeof RULINGS)[number]> {
  const [general, lists] = await views.getMany(accountData, [
    [userId, GLOBAL, 'm.invite_permission_config'],
    [userId, GLOBAL, 'org.matrix.msc4155.invite_permission_config'],
  ]);
  if (general?.content.default_action === 'block') return 'blocked';
  if (!lists) return 'allowed';
  const origin = serverOf(inviter);
  const names = [origin, origin.replace(/:\d+$/, '')];
  return (
    RULINGS.find((ruling) => matchesAny(lists.content[`${ruling}_users`], inviter)) ??
    RULINGS.find((ruling) => names.some((name) => matchesAny(lists.content[`${ruling}_servers`], name))) ??
    'allowed'
  );
}

export async function assertInvitable(views: Reader, userId: string, inviter: string): Promise<void> {
  if ((await inviteRuling(views, userId, inviter)) !== 'blocked') return;
  throw new MatrixError(403, 'M_INVITE_BLOCKED', `${userId} does not take invites from you`);
}
