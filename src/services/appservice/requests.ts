import { stringifyJson } from '../../matrix/canonical-json.js';
import { Topic } from '../context/bus.js';
import type { AppService } from './app-service.js';

const MAX_ANSWER_BYTES = 1024 * 1024;

/** The ID of a service that has just answered a ping. */
export const reachedTopic = new Topic<string>('application service reached');

export interface ServiceRequest {
  readonly method: 'GET' | 'POST' | 'PUT';
  /** After `/_matrix/app/v1`, with its query. */
  readonly path: string;
  readonly body?: object;
  readonly timeoutMs: number;
  readonly signal: AbortSignal;
}

export interface ServiceAnswer {
  readonly ok: boolean;
  readonly status: number;
  readonly text: string;
}

export class ServiceTimeout extends Error {}

/** The operator chose the address, so it passes no address guard. Redirects are not followed. */
async function exchange(service: AppService, prefix: string, request: ServiceRequest): Promise<ServiceAnswer> {
  const { method, path, body, timeoutMs, signal } = request;
  const undici = await import('undici');
  signal.throwIfAborted();
  const controller = new AbortController();
  const abort = (): void => controller.abort(signal.reason);
  signal.addEventListener('abort', abort);
  const timer = setTimeout(() => controller.abort(new ServiceTimeout(`No answer in ${timeoutMs} ms`)), timeoutMs);
  try {
    const response = await undici.request(`${service.url}${prefix}${path}`, {
      method,
      headers: { authorization: `Bearer ${service.hsToken}`, ...(body && { 'content-type': 'application/json' }) },
      body: body ? stringifyJson(body) : null,
      signal: controller.signal,
    });
    const parts: Buffer[] = [];
    let size = 0;
    for await (const part of response.body) {
      size += part.length;
      if (size > MAX_ANSWER_BYTES) throw new Error(`The answer is longer than ${MAX_ANSWER_BYTES} bytes`);
      parts.push(part);
    }
    const status = response.statusCode;
    return { ok: status >= 200 && status < 300, status, text: Buffer.concat(parts).toString() };
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', abort);
  }
}

/** Throws if there is no answer. A service that does not know the path is asked again on the legacy one. */
export async function callService(service: AppService, request: ServiceRequest): Promise<ServiceAnswer> {
  const answer = await exchange(service, '/_matrix/app/v1', request);
  const unknown = [404, 405, 501].includes(answer.status) && !/"errcode"\s*:\s*"(?!M_UNRECOGNIZED)/.test(answer.text);
  if (!unknown || request.path === '/ping') return answer;
  const legacy = await exchange(
    service,
    request.path.startsWith('/thirdparty/') ? '/_matrix/app/unstable' : '',
    request,
  );
  return legacy.ok ? legacy : answer;
}
