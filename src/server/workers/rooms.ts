import { sendDelayedEvents } from '../../rooms/delayed-events.js';
import { enforceGuestAccess } from '../../rooms/guests.js';
import { Worker } from '../../runtime/homeserver.js';

export const delayedEventSender = new Worker('delayed events', 'leader', sendDelayedEvents);
export const guestAccessKeeper = new Worker('guest access', 'leader', enforceGuestAccess);
