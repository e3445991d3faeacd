import { notFound } from '../../matrix/errors.js';
import { asArray, asObject, isObject, type Json, type JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { messageOf } from '../../support/operator-error.js';
import type { Homeserver } from '../context/homeserver.js';
import type { AppService } from './app-service.js';
import { AppServices } from './registry.js';
import { callService } from './requests.js';

const TIMEOUT_MS = 10_000;

/** Looks things up in the networks that services bridge. A service that fails counts as having found nothing. */
export class ThirdPartyLookup {
  constructor(
    readonly server: Homeserver,
    readonly signal: AbortSignal,
  ) {}

  async protocols(): Promise<JsonObject> {
    const names = new Set(this.#serving(undefined).flatMap(({ protocols }) => protocols));
    const entries = await Promise.all([...names].map(async (name) => [name, await this.protocol(name)] as const));
    return Object.fromEntries(entries.filter(([, protocol]) => protocol));
  }

  /** The first service's description, with the instances of all that serve the protocol. */
  async protocol(name: string): Promise<JsonObject | undefined> {
    const described = await Promise.all(
      this.#serving(name).map(async (service) => {
        const answer = asObject(await this.#ask(service, `/protocol/${encodeURIComponent(name)}`));
        const instances = asArray(answer?.instances).filter(isObject);
        const identified = instances.map((one) =>
          typeof one.network_id === 'string' ? { ...one, instance_id: `${service.id}|${one.network_id}` } : one,
        );
        return answer ? [{ ...answer, instances: identified }] : [];
      }),
    );
    const all = described.flat();
    return all[0] && { ...all[0], instances: all.flatMap(({ instances }) => instances) };
  }

  /** Without a protocol, `fields` names a Matrix user or alias and every service is asked. */
  async find(kind: 'user' | 'location', protocol: string | undefined, fields: URLSearchParams): Promise<Json[]> {
    const path = `/${kind}${protocol === undefined ? '' : `/${encodeURIComponent(protocol)}`}?${fields}`;
    const answers = await Promise.all(this.#serving(protocol).map((service) => this.#ask(service, path)));
    const found = answers
      .flatMap(asArray)
      .filter((one) => isObject(one) && typeof one[kind === 'user' ? 'userid' : 'alias'] === 'string');
    if (found.length === 0) throw notFound(`No such third-party ${kind} was found`);
    return found;
  }

  #serving(protocol: string | undefined): AppService[] {
    const serves = ({ protocols }: AppService): boolean =>
      protocol === undefined ? protocols.length > 0 : protocols.includes(protocol);
    return this.server.service(AppServices).all.filter((service) => service.url && serves(service));
  }

  async #ask(service: AppService, path: string): Promise<Json | undefined> {
    try {
      const request = {
        method: 'GET',
        path: `/thirdparty${path}`,
        timeoutMs: TIMEOUT_MS,
        signal: this.signal,
      } as const;
      const { ok, text } = await callService(service, request);
      return ok ? parseJson(text) : undefined;
    } catch (error) {
      this.server.logger.warn({ appService: service.id, cause: messageOf(error) }, 'A third-party look-up failed');
      return undefined;
    }
  }
}
