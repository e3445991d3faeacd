import type { IncomingMessage, OutgoingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import type { Static, TSchema } from '@sinclair/typebox';
import type { MatrixError } from '../../matrix/errors.js';
import type { JsonObject } from '../../matrix/json.js';
import type { Homeserver } from '../../services/context/homeserver.js';
import type { Interruption } from '../../support/interruption.js';

export interface UserCaller {
  readonly userId: string;
  /** Empty for an application service that names no device. */
  readonly deviceId: string;
  readonly admin: boolean;
  readonly guest: boolean;
  readonly tokenHash: string;
  readonly appServiceId?: string | undefined;
}

export interface ServerCaller {
  readonly origin: string;
}

/** Who may call a route, and what its handler learns of them. */
export interface Callers {
  none: undefined;
  /** A token is checked if there is one. */
  optional: UserCaller | undefined;
  user: UserCaller;
  admin: UserCaller;
  /** Another homeserver, by its `X-Matrix` signature. */
  server: ServerCaller;
}

export type RateLimitName = 'login' | 'registration' | 'message' | 'general';

type ParamsOf<Path extends string> = Path extends `${string}:${infer Name}/${infer Rest}`
  ? Name | ParamsOf<Rest>
  : Path extends `${string}:${infer Name}`
    ? Name
    : never;

/** The query string. Each reader throws the protocol's error for a value of the wrong form. */
export interface Query {
  string(name: string): string | undefined;
  required(name: string): string;
  all(name: string): string[];
  /** A whole number that is not negative. One above `max` counts as `max`. */
  integer(name: string, max?: number): number | undefined;
  boolean(name: string): boolean | undefined;
  oneOf<T extends string>(name: string, values: readonly T[]): T | undefined;
}

export interface CookieOptions {
  readonly path?: string;
  /** In seconds. Without it the cookie lasts until the browser closes. */
  readonly maxAge?: number;
  readonly secure?: boolean;
  readonly httpOnly?: boolean;
  readonly sameSite?: 'strict' | 'lax' | 'none';
}

/** Unless the options say otherwise, a cookie is for every path, hidden from scripts, and `SameSite=Lax`. */
export interface Cookies {
  get(name: string): string | undefined;
  set(name: string, value: string, options?: CookieOptions): void;
  clear(name: string, options?: CookieOptions): void;
}

export interface RouteRequest<Path extends string = string, Caller = unknown, Body = JsonObject> {
  readonly server: Homeserver;
  /** Percent-decoded. */
  readonly params: Readonly<Record<ParamsOf<Path>, string>>;
  readonly query: Query;
  readonly body: Body;
  readonly caller: Caller;
  readonly ip: string;
  /** Only on a route that is a `page`. */
  readonly cookies: Cookies;
  /** For headers, the URL as it came, and the body of a route that streams. */
  readonly raw: IncomingMessage;
  /** Aborts when the client goes away, the route's module unloads or the server stops. */
  readonly signal: AbortSignal;
  /** Says the same as `signal`, to one listener, and is far cheaper to make. */
  readonly interruption: Interruption;
}

/** For a status other than 200, or a body that is not an object to send as JSON. A string is sent as it is. */
export class Reply {
  constructor(
    readonly status: number,
    readonly body: object | string | Uint8Array | Readable,
    readonly headers: OutgoingHttpHeaders = {},
  ) {}
}

/** A page's answer with a file of a folder. A name that is not in the folder, or starts with a dot, gets 404. */
export class FileReply {
  constructor(
    readonly folder: URL | string,
    readonly name: string,
    readonly headers: OutgoingHttpHeaders = {},
  ) {}
}

export interface Route<
  Path extends string = string,
  Auth extends keyof Callers = keyof Callers,
  Schema extends TSchema | undefined = TSchema | undefined,
> {
  readonly method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** With `:name` for parameters. A trailing slash is ignored, and older prefixes such as `/r0/` answer too. */
  readonly path: Path;
  readonly auth: Auth;
  /** Guests are refused unless this is set. */
  readonly guests?: boolean;
  /** Locked accounts are refused unless this is set. */
  readonly whileLocked?: boolean;
  /** Suspended accounts are refused if this is set. */
  readonly refuseSuspended?: boolean;
  readonly rateLimit?: RateLimitName;
  /** The JSON body's form. Without it the body is any object. An empty body counts as `{}` unless `needsBody`. */
  readonly body?: Schema;
  readonly needsBody?: boolean;
  /** 1 MiB by default. */
  readonly maxBodyBytes?: number;
  /** The handler reads the body from `raw` itself. */
  readonly streams?: boolean;
  /** For browsers: the body is a form and not JSON, the request has `cookies`, and the answer may be a `FileReply`. */
  readonly page?: boolean;
  /** A page's form may be `multipart/form-data` with one file, whose field is then a `Buffer`. */
  readonly takesFile?: boolean;
  /** Words a refusal for callers that do not read the protocol's errors, such as browsers. */
  explain?(error: MatrixError, request: RouteRequest): Reply;
  handle(
    request: RouteRequest<Path, Callers[Auth], Schema extends TSchema ? Static<Schema> : JsonObject>,
  ): Promise<object> | object;
}

/** A route with its module. */
export interface MountedRoute {
  readonly route: Route;
  /** Aborts when the route's module unloads. */
  readonly unloading: AbortSignal;
  /** Counts a request as in flight. Returns the way to count it out. */
  enter(): () => void;
  /** Tells the module that Fastify does not take the route. */
  refuse(cause: unknown): void;
}
