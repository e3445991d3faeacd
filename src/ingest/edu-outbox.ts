import { newRecord } from '../log/record.js';
import { canonicalJson } from '../matrix/canonical-json.js';
import { isServerName } from '../matrix/identifiers.js';
import type { JsonObject } from '../matrix/json.js';
import type { Decision } from './decision.js';

/** Appends an EDU that each of the other servers named gets in order, across outages and restarts. */
export function queueEdu(decision: Decision, destinations: Iterable<string>, type: string, content: JsonObject): void {
  const others = [...new Set(destinations)].filter((name) => name !== decision.serverName && isServerName(name));
  if (others.length === 0) return;
  decision.append(newRecord('EduQueued', { destinations: others, type }, { erasable: canonicalJson(content) }));
}
