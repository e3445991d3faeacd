import { defineFollower } from '../../services/context/follower.js';
import { BackgroundWorker } from '../../services/context/homeserver.js';
import { sendDelayedEvents } from '../../services/rooms/delayed-events.js';
import { enforceGuestAccess } from '../../services/rooms/guests.js';
import { followUpgrades } from '../../services/rooms/upgrades.js';

export const delayedEventSender = new BackgroundWorker('delayed events', 'leader', sendDelayedEvents);
export const guestAccessKeeper = new BackgroundWorker('guest access', 'leader', enforceGuestAccess);

// The log knows its place by this name.
export const upgradeFollower = defineFollower('push rules', followUpgrades);
