import { canonicalJson } from '../../matrix/canonical-json.js';
import type { JsonObject } from '../../matrix/json.js';
import { Topic } from '../context/bus.js';
import type { Homeserver } from '../context/homeserver.js';

export const MAX_EDUS_PER_TRANSACTION = 100;

export type EduAudience = { readonly roomId: string } | { readonly destinations: readonly string[] };

export const ephemeralEdus = new Topic<{ readonly audience: EduAudience; readonly json: string }>('federation.edu');

export const eduJson = (type: string, contentJson: string): string =>
  `{"content":${contentJson},"edu_type":${JSON.stringify(type)}}`;

/** Sends an EDU that may be lost: it survives neither a restart nor more than a short outage. */
export function sendEphemeralEdu(server: Homeserver, audience: EduAudience, type: string, content: JsonObject): void {
  server.bus.publish(ephemeralEdus, { audience, json: eduJson(type, canonicalJson(content)) });
}
