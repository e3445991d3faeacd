import { Worker } from '../../services/context/homeserver.js';
import { sendDelayedEvents } from '../../services/rooms/delayed-events.js';
import { enforceGuestAccess } from '../../services/rooms/guests.js';

export const delayedEventSender = new Worker('delayed events', 'leader', sendDelayedEvents);
export const guestAccessKeeper = new Worker('guest access', 'leader', enforceGuestAccess);
