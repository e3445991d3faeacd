import { randomInt } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { JsonObject } from '../../../matrix/json.js';
import { passwords } from '../../../projections/views/accounts.js';
import { randomLetters } from '../../../support/random.js';
import { Topic } from '../../context/bus.js';
import type { Homeserver } from '../../context/homeserver.js';
import { hashToken, Secrets } from '../../context/secrets.js';
import { checkGrantType, clientWithId, DEVICE_GRANT, nameOfClient } from './clients.js';
import { answerTo, giveAnswer } from './consents.js';
import { invalidGrant, OAuthError } from './errors.js';
import { parseScope, type Scope } from './scope.js';
import { redeem, required, type TokenRequest } from './tokens.js';

export const DEVICE_CODE_SECONDS = 15 * 60;
export const POLL_SECONDS = 5;
const MAX_WAITING = 10_000;
/** No vowels, so no words, and nothing that looks like a digit. */
const ALPHABET = 'BCDFGHJKLMNPQRSTVWXZ';

/** What the user is asked to allow. */
export interface DeviceRequest {
  readonly id: string;
  readonly userCode: string;
  readonly clientName: string;
  readonly clientHost: string;
  readonly deviceId: string;
  /** The address that asked. */
  readonly ip: string | undefined;
  readonly expiresMs: number;
}

interface DeviceCode extends Scope {
  readonly request: DeviceRequest;
  readonly clientHash: string;
}

interface Waiting {
  readonly request: DeviceRequest;
  readonly polledMs?: number;
}

const waitingDevices = new Topic<Waiting>('waiting device');

/**
 * Finds a request by the short code that a person types. Anyone may make one, so it is not written to the log. The
 * device code holds all of it, and each poll tells every node again: one that has restarted knows it within seconds.
 */
export class WaitingDevices {
  readonly #byUserCode = new LRUCache<string, Waiting>({ maxSize: MAX_WAITING, sizeCalculation: () => 1 });
  readonly close: () => void;

  constructor(readonly server: Homeserver) {
    this.close = server.bus.subscribe(waitingDevices, (waiting) => {
      this.#byUserCode.set(waiting.request.userCode, waiting);
    });
  }

  /** Case, spaces and dashes do not matter. */
  find(typed: string): Waiting | undefined {
    const letters = typed.toUpperCase().replace(/[^A-Z]/g, '');
    const waiting = this.#byUserCode.get(`${letters.slice(0, 4)}-${letters.slice(4)}`);
    return waiting && waiting.request.expiresMs > Date.now() ? waiting : undefined;
  }
}

function newUserCode(server: Homeserver): string {
  const half = (): string => Array.from({ length: 4 }, () => ALPHABET[randomInt(ALPHABET.length)]).join('');
  const code = `${half()}-${half()}`;
  return server.service(WaitingDevices).find(code) ? newUserCode(server) : code;
}

export function startDeviceGrant(asked: TokenRequest): { deviceCode: string; request: DeviceRequest } {
  const { server, form, seen } = asked;
  const client = clientWithId(server, required(asked, 'client_id'));
  checkGrantType(client, DEVICE_GRANT);
  const scope = parseScope(form.scope);
  const request: DeviceRequest = {
    id: randomLetters(20),
    userCode: newUserCode(server),
    clientName: nameOfClient(client),
    clientHost: new URL(client.uri).hostname,
    deviceId: scope.deviceId,
    ip: seen.ip,
    expiresMs: Date.now() + DEVICE_CODE_SECONDS * 1000,
  };
  server.bus.publish(waitingDevices, { request });
  const code: DeviceCode = { ...scope, request, clientHash: hashToken(client.id) };
  return { deviceCode: server.service(Secrets).seal('device code', JSON.stringify(code)), request };
}

/** For links and forms, which then need no node to remember anything. It cannot be exchanged for tokens. */
export const sealDeviceRequest = (server: Homeserver, request: DeviceRequest): string =>
  server.service(Secrets).seal('device request', JSON.stringify(request));

export function openDeviceRequest(server: Homeserver, sealed: string): DeviceRequest | undefined {
  const text = server.service(Secrets).open('device request', sealed);
  const request = text === undefined ? undefined : (JSON.parse(text) as DeviceRequest);
  return request && request.expiresMs > Date.now() ? request : undefined;
}

const questionOf = ({ id }: DeviceRequest): string => `device ${id}`;

export const isAnswered = async (server: Homeserver, request: DeviceRequest): Promise<boolean> =>
  (await answerTo(server, questionOf(request))) !== undefined;

export const answerDevice = (server: Homeserver, request: DeviceRequest, userId: string, granted: boolean) =>
  giveAnswer(server, questionOf(request), { userId, granted, expiresMs: request.expiresMs });

export async function deviceGrant(poll: TokenRequest): Promise<JsonObject> {
  const { server } = poll;
  const client = clientWithId(server, required(poll, 'client_id'));
  const deviceCode = required(poll, 'device_code');
  const text = server.service(Secrets).open('device code', deviceCode);
  if (text === undefined) throw invalidGrant('The device code is not known');
  const { request, clientHash, ...scope } = JSON.parse(text) as DeviceCode;
  if (clientHash !== hashToken(client.id)) throw invalidGrant('The device code was issued to another client');
  const { expiresMs, userCode } = request;
  const polledMs = Date.now();
  if (expiresMs <= polledMs) throw new OAuthError('expired_token', 'The device code has expired');

  const answer = await answerTo(server, questionOf(request));
  if (answer?.granted) {
    const passwordPosition = (await server.views.get(passwords, [answer.userId]))?.position;
    // Whoever allowed it may have stolen the earlier password.
    if ((passwordPosition ?? 0) > answer.position) throw invalidGrant('The password has been changed since');
    return redeem(
      poll,
      client,
      { ...scope, userId: answer.userId, passwordPosition },
      { ticketHash: hashToken(deviceCode), expiresMs },
    );
  }
  if (answer) throw new OAuthError('access_denied', 'The user has refused');
  const sinceMs = polledMs - (server.service(WaitingDevices).find(userCode)?.polledMs ?? 0);
  // A second is allowed for the network and for the clocks of other nodes.
  if (server.settings.rate_limits && sinceMs < (POLL_SECONDS - 1) * 1000) {
    throw new OAuthError('slow_down', `Poll every ${POLL_SECONDS} seconds at most`);
  }
  server.bus.publish(waitingDevices, { request, polledMs });
  throw new OAuthError('authorization_pending', 'The user has not answered yet');
}
