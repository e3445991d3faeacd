import { Reply } from '../modules/route.js';

export const RENDEZVOUS_PATH = '/_matrix/client/unstable/org.matrix.msc4108/rendezvous';

const CONDITIONAL = { 'access-control-allow-headers': 'Content-Type, If-Match, If-None-Match' };

/** The answer to OPTIONS. Only the rendezvous needs other headers than those that the specification lists. */
export const preflightFor = (url: string): Reply =>
  new Reply(200, {}, url.startsWith(RENDEZVOUS_PATH) ? CONDITIONAL : {});
