import { defineAutoJoiner } from '../../services/accounts/auto-join.js';

export const localAutoJoiner = defineAutoJoiner('local');
export const remoteAutoJoiner = defineAutoJoiner('remote');
