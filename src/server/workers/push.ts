import { PushDispatcher } from '../../push/dispatcher.js';
import { carryOverOnJoin } from '../../push/upgrades.js';
import { defineFollower } from '../../runtime/follower.js';
import { Worker } from '../../runtime/homeserver.js';

export const pushSender = new Worker('push', 'sender', (server, signal) => PushDispatcher.run(server, signal));

export const pushRuleCarrier = defineFollower('push rules', carryOverOnJoin);
