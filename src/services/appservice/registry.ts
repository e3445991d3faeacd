import { sha256 } from '../../matrix/signing.js';
import { accounts } from '../../projections/views/accounts.js';
import { messageOf, OperatorError } from '../../support/operator-error.js';
import { ensureAccount } from '../context/ensure-account.js';
import type { Homeserver } from '../context/homeserver.js';
import { type AppService, readAppService } from './app-service.js';
import { callService } from './requests.js';

const QUERY_TIMEOUT_MS = 20_000;

/** The configured application services. */
export class AppServices {
  readonly all: readonly AppService[];
  readonly #byTokenHash = new Map<string, AppService>();

  constructor(readonly server: Homeserver) {
    const files = server.settings.app_services;
    this.all = files.map((file) => readAppService(file, server.serverName));
    for (const [index, service] of this.all.entries()) {
      const first = this.all.findIndex(({ id, asToken }) => id === service.id || asToken === service.asToken);
      if (first < index) {
        throw new OperatorError(`${files[index]} has the same id or as_token as ${files[first]}. Give each its own.`);
      }
      this.#byTokenHash.set(sha256(service.asToken, 'base64url'), service);
      for (const warning of service.warnings) {
        server.logger.warn({ appService: service.id, file: files[index] }, `In a registration, ${warning}`);
      }
    }
  }

  withTokenHash(tokenHash: string): AppService | undefined {
    return this.#byTokenHash.get(tokenHash);
  }

  /** The ID of the service that has the alias in an exclusive namespace. */
  claimsAlias(alias: string): string | undefined {
    return this.all.find(({ aliases }) => aliases.reserves(alias))?.id;
  }

  /** The ID of the service whose own user this is, or that has it in an exclusive namespace. */
  claimsUser(userId: string): string | undefined {
    return (this.all.find(({ senderId }) => senderId === userId) ?? this.all.find((one) => one.reservesUser(userId)))
      ?.id;
  }

  /** Asks the services that have this unknown alias in a namespace. True if one says that it has created it. */
  queryAlias(alias: string): Promise<boolean> {
    const interested = this.all.filter(({ aliases }) => this.server.isLocal(alias) && aliases.has(alias));
    return this.#ask(interested, `/rooms/${encodeURIComponent(alias)}`);
  }

  /** As `queryAlias`, for a user. True at once for a service's user that has an account. */
  async queryUser(userId: string): Promise<boolean> {
    const interested = this.all.filter((service) => service.hasUser(userId));
    if (interested.length === 0) return false;
    if (await this.server.views.get(accounts, [userId])) return true;
    return this.#ask(interested, `/users/${encodeURIComponent(userId)}`);
  }

  /** A service's own user needs no registration. */
  ensureSender({ senderId, id }: AppService): Promise<void> {
    return ensureAccount(this.server, { userId: senderId, appServiceId: id });
  }

  async #ask(services: readonly AppService[], path: string): Promise<boolean> {
    const { logger, stopping: signal } = this.server;
    for (const service of services.filter(({ url }) => url)) {
      try {
        if (!(await callService(service, { method: 'GET', path, timeoutMs: QUERY_TIMEOUT_MS, signal })).ok) continue;
      } catch (error) {
        logger.warn(
          { appService: service.id, cause: messageOf(error) },
          'An application service did not answer a query',
        );
        continue;
      }
      // The service may have written through another node.
      await this.server.freshen();
      return true;
    }
    return false;
  }
}
