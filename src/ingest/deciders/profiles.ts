import { newRecord } from '../../log/record.js';
import { canonicalJson } from '../../matrix/canonical-json.js';
import { MatrixError } from '../../matrix/errors.js';
import { asString, type Json } from '../../matrix/json.js';
import { profiles } from '../../projections/views/profiles.js';
import { lockActiveAccount, positionsOf } from '../accounts/sessions.js';
import { defineCommand } from '../command.js';
import { commit } from '../events/commit.js';

const MAX_PROFILE_BYTES = 65_535;

/** Without a value it removes the field. */
export const setProfileField = defineCommand(
  'profile.set',
  async (decision, { userId, key, value }: { userId: string; key: string; value?: Json | undefined }) => {
    await lockActiveAccount(decision, userId);
    const before = await decision.views.get(profiles, [userId]);
    const erasable = canonicalJson({ ...before?.fields, [key]: value });
    if (Buffer.byteLength(erasable) > MAX_PROFILE_BYTES) {
      throw new MatrixError(400, 'M_PROFILE_TOO_LARGE', 'A profile must be smaller than 64 KiB');
    }
    if (erasable === canonicalJson(before?.fields ?? {})) return;
    decision.append(newRecord('ProfileSet', { userId }, { erasable, releases: positionsOf(before) }));
  },
);

/** Both the profile and the membership are read in the room's turn, so a race neither rejoins nor leaves an old name. */
export const showProfileField = defineCommand(
  'profile.show',
  async (decision, { userId, key, roomId }: { userId: string; key: string; roomId: string }) => {
    const room = await decision.room(roomId);
    const present = (await room?.present.get('m.room.member', userId))?.pdu.content;
    if (!room || present?.membership !== 'join') return;
    const value = asString((await decision.views.get(profiles, [userId]))?.fields[key]);
    if (value === asString(present[key])) return;
    // These describe how the user got in, and a second use of them would be checked again.
    const { join_authorised_via_users_server, third_party_invite, reason, [key]: earlier, ...kept } = present;
    const content = value === undefined ? kept : { ...kept, [key]: value };
    await commit(room, { type: 'm.room.member', sender: userId, stateKey: userId, content });
  },
);
