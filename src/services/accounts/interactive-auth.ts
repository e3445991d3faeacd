import { canonicalJson } from '../../matrix/canonical-json.js';
import { badJson, forbidden, MatrixError } from '../../matrix/errors.js';
import { asString, isObject, type JsonObject } from '../../matrix/json.js';
import type { Homeserver } from '../context/homeserver.js';
import { hashToken } from '../context/secrets.js';
import {
  type AuthSession,
  newSessionId,
  openAuthSession,
  recordedStages,
  recordStage,
  sealAuthSession,
  spendStages,
} from './auth-session.js';
import { dummyStage, type Flow, reauthenticationFlows, stageFailed } from './auth-stages.js';
import { checkNewPassword } from './password-policy.js';
import { Passwords } from './passwords.js';

/** The 401 that asks for a stage. It is an error only after a stage has failed. */
class Challenge extends MatrixError {
  constructor(
    members: JsonObject,
    readonly failure: MatrixError | undefined,
  ) {
    super(401, failure?.errcode ?? 'M_UNAUTHORIZED', failure?.message ?? 'Authentication is needed', members);
  }

  override toJSON(): JsonObject {
    return this.failure ? super.toJSON() : this.extra;
  }
}

interface AuthRequest<Params> {
  /** Words that finish "You are about to …". They name all that the path names, since a session serves no other. */
  readonly operation: string;
  readonly userId?: string | undefined;
  readonly ip: string;
  readonly auth: unknown;
  /** The members of the body that the session remembers. Never a secret that is not the client's own. */
  readonly params?: Params;
  /** The session remembers its hash. */
  readonly newPassword?: string | null | undefined;
}

/** One request that needs interactive authentication, together with what earlier ones of its session asked for. */
export class InteractiveAuth<Params extends object = object> {
  readonly auth: JsonObject | undefined;
  /** This request's, and from the session those that it leaves out. */
  readonly params: Partial<Params>;
  /** Whether the request names a session that has expired, or that this server never gave. */
  readonly sessionIsLost: boolean;
  #session: AuthSession;
  /** The text that the client holds, while it still says everything. */
  #sessionText: string | undefined;
  #newPassword: string | undefined;

  constructor(
    readonly server: Homeserver,
    readonly request: AuthRequest<Params>,
  ) {
    const { operation, userId, auth } = request;
    if (auth !== undefined && auth !== null && !isObject(auth)) throw badJson('"auth" must be an object');
    this.auth = auth ?? undefined;
    const text = asString(this.auth?.session);
    const earlier = text ? openAuthSession(server, text) : undefined;
    if (earlier && (earlier.operation !== operation || earlier.userId !== userId)) {
      throw forbidden('This session was started for another request');
    }
    this.sessionIsLost = Boolean(text) && !earlier;
    this.#newPassword = request.newPassword ?? undefined;
    if (this.#newPassword !== undefined) checkNewPassword(server, this.#newPassword);

    const given = Object.entries(request.params ?? {}).filter(([, value]) => value !== undefined && value !== null);
    const params: JsonObject = { ...earlier?.params, ...(Object.fromEntries(given) as JsonObject) };
    const paramsHash = hashToken(canonicalJson(params));
    const isSame = earlier?.paramsHash === paramsHash;
    // What a user has confirmed in a browser must not authorise something else, such as other keys.
    const identity = earlier && (isSame || userId === undefined) ? earlier : { ...earlier, ...newSessionId() };
    this.#session = { ...identity, operation, userId, params, paramsHash };
    this.#sessionText = isSame ? text : undefined;
    this.params = params as Partial<Params>;
  }

  /** The same in every request of a session. */
  get sessionId(): string {
    return this.#session.id;
  }

  /** Of the new password, from this request or an earlier one. One session always gives one password the same hash. */
  async passwordHash(): Promise<string | undefined> {
    if (this.#newPassword !== undefined) {
      const passwordHash = await this.server.service(Passwords).hash(this.#newPassword, this.#session.id);
      if (passwordHash !== this.#session.passwordHash) this.#sessionText = undefined;
      this.#session = { ...this.#session, passwordHash };
      this.#newPassword = undefined;
    }
    return this.#session.passwordHash;
  }

  /**
   * Once every stage of one flow is passed, returns what each proved, by its type. Until then it throws the challenge.
   * `unlisted` flows are taken too, but not offered.
   */
  async require(flows: readonly Flow[], unlisted: readonly Flow[] = []): Promise<ReadonlyMap<string, JsonObject>> {
    const { server, auth } = this;
    const taken = [...flows, ...unlisted];
    const proofs = auth?.session ? await recordedStages(server, this.#session) : new Map<string, JsonObject>();
    const hasRecords = proofs.size > 0;
    const stage = taken.flat().find(({ type }) => type === auth?.type);
    let failure: MatrixError | undefined;
    let proof: JsonObject | undefined;
    if (auth?.type !== undefined && !stage) {
      failure = stageFailed('That type of authentication is not offered here', 'M_FORBIDDEN');
    } else if (auth && stage?.check && !proofs.has(stage.type)) {
      try {
        proof = await stage.check({ server, auth, userId: this.request.userId, ip: this.request.ip });
        proofs.set(stage.type, proof);
      } catch (error) {
        if (!(error instanceof MatrixError) || error.status !== 401) throw error;
        failure = error;
      }
    }

    if (taken.some((flow) => flow.every(({ type }) => proofs.has(type)))) {
      if (!hasRecords || (await spendStages(server, this.#session))) return proofs;
      proofs.clear();
    } else if (stage === dummyStage) proofs.delete(stage.type);
    else if (stage && proof) {
      await stage.beforeRecording?.(server, proof);
      await recordStage(server, this.#session, stage.type, proof);
    }
    throw await this.#challenge(flows, [...proofs.keys()], failure);
  }

  /** Has the user who is logged in prove again who they are. */
  async requireUser(): Promise<void> {
    const { userId } = this.request;
    await this.require(userId === undefined ? [] : await reauthenticationFlows(this.server, userId));
  }

  async #challenge(flows: readonly Flow[], completed: string[], failure: MatrixError | undefined): Promise<Challenge> {
    await this.passwordHash();
    const members = {
      session: this.#sessionText ?? sealAuthSession(this.server, this.#session),
      flows: flows.map((flow) => ({ stages: flow.map(({ type }) => type) })),
      params: Object.fromEntries(flows.flat().flatMap(({ type, params }) => (params ? [[type, params]] : []))),
    };
    return new Challenge(Object.keys(this.auth ?? {}).length > 0 ? { ...members, completed } : members, failure);
  }
}
