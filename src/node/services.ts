import { Capacity } from '../api/http/capacity.js';
import { RateLimiter } from '../api/http/rate-limits.js';
import { RepeatedRequests } from '../api/http/repeated-requests.js';
import { RequestTiming } from '../api/http/request-timing.js';
import { Router } from '../api/http/router.js';
import { InboundTransactions } from '../api/inbound/transactions.js';
import { ModuleRegistry } from '../api/modules/registry.js';
import { Mailer } from '../services/accounts/email/mailer.js';
import { WaitingDevices } from '../services/accounts/oauth/device-grant.js';
import { IdTokens } from '../services/accounts/oauth/id-tokens.js';
import { Passwords } from '../services/accounts/passwords.js';
import { UserRedactions } from '../services/accounts/redact-user.js';
import { NoticeTurns } from '../services/accounts/server-notices.js';
import { SightingNotes } from '../services/accounts/sightings.js';
import { IdentityProviders } from '../services/accounts/sso/providers.js';
import { AppServices } from '../services/appservice/registry.js';
import type { Homeserver } from '../services/context/homeserver.js';
import { Secrets } from '../services/context/secrets.js';
import { RemoteDevices } from '../services/encryption/remote-devices.js';
import { SharedRooms } from '../services/encryption/shared-rooms.js';
import { Backfills } from '../services/federation/receive/backfill.js';
import { Drops } from '../services/federation/receive/drops.js';
import { Holders } from '../services/federation/receive/holders.js';
import { JoinsUnderWay } from '../services/federation/receive/joins-under-way.js';
import { SignatureChecker } from '../services/federation/receive/signature-checker.js';
import { StateTurns } from '../services/federation/receive/state-turns.js';
import { Images } from '../services/media/images.js';
import { UrlPreviews } from '../services/media/previews.js';
import { RemoteMedia } from '../services/media/remote.js';
import { MediaRepository } from '../services/media/repository.js';
import { Backoffs } from '../services/peers/backoff.js';
import { FederationClient } from '../services/peers/client.js';
import { Discovery } from '../services/peers/discovery.js';
import { FanOut } from '../services/peers/fan-out.js';
import { GuardedHttp } from '../services/peers/guarded-http.js';
import { Keyring } from '../services/peers/keyring.js';
import { Resolver } from '../services/peers/resolver.js';
import { UnreadTallies } from '../services/push/unread.js';
import { DelayIds } from '../services/rooms/delayed-events.js';
import { RemoteSpaceNodes } from '../services/rooms/space-nodes.js';
import { ReadsOfThisTurn } from '../services/sync/classic/history.js';
import { EphemeralClock } from '../services/sync/live/clock.js';
import { Feeds } from '../services/sync/live/feeds.js';
import { Presence } from '../services/sync/live/presence.js';
import { Typing } from '../services/sync/live/typing.js';
import { SlidingConnections } from '../services/sync/sliding/connections.js';
import type { ServiceSet } from './service-set.js';

/** Builds every stateful service of a process. Each comes after those that it uses, and so is closed before them. */
export function buildServices(server: Homeserver, services: ServiceSet): void {
  // A projector process serves only its health and metrics.
  if (server.roles.length > 0) buildMatrixServices(server, services);
  services.add(RateLimiter, server.settings.rate_limits);
  services.add(Capacity);
  services.add(RequestTiming);
  services.add(Router, server);
  services.add(ModuleRegistry, server);
}

function buildMatrixServices(server: Homeserver, services: ServiceSet): void {
  // context
  services.add(Secrets, server);

  // peers
  services.add(Resolver);
  services.add(GuardedHttp, server);
  services.add(Discovery, server);
  services.add(Backoffs, server);
  services.add(FederationClient, server);
  services.add(FanOut);
  services.add(Keyring, server);

  // federation
  services.add(SignatureChecker);
  services.add(Drops, server);
  services.add(JoinsUnderWay, server);
  services.add(StateTurns);
  services.add(Holders, server);
  services.add(Backfills);

  // encryption and push
  services.add(SharedRooms, server);
  services.add(RemoteDevices, server);
  services.add(UnreadTallies);

  // media
  services.add(MediaRepository, server);
  services.add(Images, server);
  services.add(RemoteMedia, server);
  services.add(UrlPreviews, server);

  // sync
  services.add(EphemeralClock);
  services.add(Feeds, server);
  services.add(Typing, server);
  services.add(Presence, server);
  services.add(ReadsOfThisTurn);
  services.add(SlidingConnections);

  // appservice
  services.add(AppServices, server);

  // rooms
  services.add(DelayIds, server);
  services.add(RemoteSpaceNodes);

  // accounts
  services.add(Passwords, server);
  services.add(SightingNotes, server);
  services.add(IdentityProviders, server);
  services.add(IdTokens, server);
  services.add(WaitingDevices, server);
  services.add(NoticeTurns);
  services.add(Mailer, server);
  services.add(UserRedactions, server);

  // api
  services.add(RepeatedRequests);
  services.add(InboundTransactions, server);
}
