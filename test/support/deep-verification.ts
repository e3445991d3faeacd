import { verifyEvents } from '../../src/audit/deep/verify-events.js';

/** Decides every event of a running test server's log again, and throws where a record says otherwise. */
export async function verifyDeeply({ node }) {
  return verifyEvents(node.log, (await node.log.tip()).position, [node.signingKey.publicKey]);
}
