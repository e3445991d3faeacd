import { BackgroundWorker } from '../../services/context/homeserver.js';
import { sendDelayedEvents } from '../../services/rooms/delayed-events.js';
import { enforceGuestAccess } from '../../services/rooms/guests.js';

export const delayedEventSender = new BackgroundWorker('delayed events', 'leader', sendDelayedEvents);
export const guestAccessKeeper = new BackgroundWorker('guest access', 'leader', enforceGuestAccess);
