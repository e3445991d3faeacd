import { type Static, Type } from '@sinclair/typebox';
import { Value } from '@sinclair/typebox/value';
import { isUserId, serverOf } from '../../matrix/identifiers.js';
import { isObject } from '../../matrix/json.js';
import { messageOf, OperatorError } from '../../support/operator-error.js';
import { readYamlFile } from '../../support/text-files.js';

const text = Type.String({ minLength: 1 });
const namespaces = Type.Optional(
  Type.Union(
    [Type.Array(Type.Object({ regex: Type.String(), exclusive: Type.Optional(Type.Boolean()) })), Type.Null()],
    {
      description: 'a list of mappings with regex and exclusive',
    },
  ),
);

/** Other keys are allowed, since bridges write many of their own. */
const registrationSchema = Type.Object({
  id: text,
  url: Type.Optional(Type.String({ pattern: '^https?://', description: 'an http:// or https:// URL, or null' })),
  as_token: text,
  hs_token: Type.String({ pattern: '^[!-~]+$', description: 'printable ASCII with no spaces' }),
  sender_localpart: Type.String({ pattern: '^[!-9;-~]+$', description: 'the localpart of a user ID' }),
  namespaces: Type.Optional(Type.Object({ users: namespaces, aliases: namespaces, rooms: namespaces })),
  protocols: Type.Optional(Type.Array(Type.String())),
  receive_ephemeral: Type.Optional(Type.Boolean()),
  'de.sorunome.msc2409.push_ephemeral': Type.Optional(Type.Boolean()),
});

type Registration = Static<typeof registrationSchema> & Readonly<Record<string, unknown>>;

const KEYS_FLAG = 'org.matrix.msc3202';
/** Every service may manage devices, which is all that this asks for. */
const DEVICES_FLAG = 'io.element.msc4190';

const asksForNothing = (value: unknown): boolean =>
  !value || (typeof value === 'object' && Object.keys(value).length === 0);

class Namespace {
  readonly #entries: readonly { readonly pattern: RegExp; readonly exclusive: boolean }[];

  constructor(entries: Static<typeof namespaces> | undefined) {
    // Anchored at the start only, which is what the files that bridges generate expect.
    this.#entries = (entries ?? []).map(({ regex, exclusive = false }) => ({
      pattern: new RegExp(`^(?:${regex})`),
      exclusive,
    }));
  }

  get isEmpty(): boolean {
    return this.#entries.length === 0;
  }

  has(id: string): boolean {
    return this.#entries.some(({ pattern }) => pattern.test(id));
  }

  reserves(id: string): boolean {
    return this.#entries.some(({ pattern, exclusive }) => exclusive && pattern.test(id));
  }
}

export class AppService {
  readonly id: string;
  /** With no trailing slash. Undefined for a service that wants no traffic. */
  readonly url: string | undefined;
  readonly senderId: string;
  readonly protocols: readonly string[];
  /** Receipts, typing, presence and to-device messages. */
  readonly wantsEphemeral: boolean;
  /** Device lists and key counts. */
  readonly wantsKeys: boolean;
  readonly aliases: Namespace;
  readonly rooms: Namespace;
  readonly #users: Namespace;
  readonly #registration: Registration;

  constructor(
    registration: Registration,
    readonly serverName: string,
  ) {
    this.#registration = registration;
    this.id = registration.id;
    this.url = registration.url && new URL(registration.url).href.replace(/\/+$/, '');
    this.senderId = `@${registration.sender_localpart}:${serverName}`;
    this.protocols = registration.protocols ?? [];
    this.wantsEphemeral = Boolean(registration.receive_ephemeral || registration['de.sorunome.msc2409.push_ephemeral']);
    this.wantsKeys = registration[KEYS_FLAG] === true;
    this.#users = new Namespace(registration.namespaces?.users);
    this.aliases = new Namespace(registration.namespaces?.aliases);
    this.rooms = new Namespace(registration.namespaces?.rooms);
  }

  // The tokens are getters, so that logging a service does not log them.
  get asToken(): string {
    return this.#registration.as_token;
  }

  get hsToken(): string {
    return this.#registration.hs_token;
  }

  /** What the registration asks for and will not get. No value is quoted, since it may be a secret. */
  get warnings(): string[] {
    const warnings = Object.entries(this.#registration).flatMap(([key, value]) => {
      if (Object.hasOwn(registrationSchema.properties, key) || asksForNothing(value)) return [];
      if (key === KEYS_FLAG || key === DEVICES_FLAG)
        return value === true ? [] : [`"${key}" is ignored: it must be true or false`];
      if (key === 'push_ephemeral') return this.wantsEphemeral ? [] : [`"${key}" is ignored: set "receive_ephemeral"`];
      return [`${JSON.stringify(key)} is not supported, and is ignored`];
    });
    if (this.wantsKeys && !this.wantsEphemeral) {
      warnings.push(`"${KEYS_FLAG}" brings no to-device messages unless "receive_ephemeral" is set too`);
    }
    return warnings;
  }

  hasUser(userId: string): boolean {
    return userId === this.senderId || (serverOf(userId) === this.serverName && this.#users.has(userId));
  }

  reservesUser(userId: string): boolean {
    return serverOf(userId) === this.serverName && this.#users.reserves(userId);
  }
}

export function readAppService(file: string, serverName: string): AppService {
  const refuse = (cause: string): OperatorError =>
    new OperatorError(`${file} is not an application service's registration. ${cause}`);
  const input = readYamlFile(file);
  if (!isObject(input)) throw refuse('It must be a mapping of keys to values.');
  const given = Object.fromEntries(
    Object.entries(input).filter(([key, value]) => value !== null && (key !== 'url' || value !== '')),
  );
  const error = Value.Errors(registrationSchema, given).First();
  if (error) {
    const key = JSON.stringify(error.path.slice(1).replaceAll('/', '.'));
    const expected = error.schema.description ?? `a value of type ${error.schema.type}`;
    throw refuse(
      `The key ${key} ${error.value === undefined ? 'is missing' : 'has a wrong value'}. Expected ${expected}.`,
    );
  }
  try {
    const service = new AppService(given as Registration, serverName);
    if (!isUserId(service.senderId)) throw new Error('sender_localpart is too long');
    return service;
  } catch (cause) {
    throw refuse(`${messageOf(cause)}. Correct it, or generate the file again.`);
  }
}
