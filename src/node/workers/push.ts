import { defineFollower } from '../../services/context/follower.js';
import { BackgroundWorker } from '../../services/context/homeserver.js';
import { PushDispatcher } from '../../services/push/dispatcher.js';
import { carryOverOnJoin } from '../../services/push/upgrades.js';

export const pushSender = new BackgroundWorker('push', 'sender', (server, signal) =>
  PushDispatcher.run(server, signal),
);

export const pushRuleCarrier = defineFollower('push rules', carryOverOnJoin);
