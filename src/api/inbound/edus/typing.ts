import { isRoomId, isUserId, serverOf } from '../../../matrix/identifiers.js';
import { mayBeJoined } from '../../../projections/read/partial-state.js';
import { isAllowedByAcl } from '../../../services/federation/acl.js';
import { Typing } from '../../../services/sync/live/typing.js';
import { EduHandler } from '../edu-handler.js';

/** The EDU names no timeout. Servers repeat it while the user goes on. */
const TIMEOUT_MS = 60_000;

export const typingEdu = new EduHandler('m.typing', async (server, origin, content) => {
  const { room_id: roomId, user_id: userId, typing: isTyping } = content;
  if (!isRoomId(roomId) || !isUserId(userId) || serverOf(userId) !== origin || typeof isTyping !== 'boolean') return;
  if (!(await mayBeJoined(server.views, roomId, userId)) || !(await isAllowedByAcl(server, roomId, origin))) return;
  server.service(Typing).set({ roomId, userId, timeoutMs: isTyping ? TIMEOUT_MS : 0 });
});
