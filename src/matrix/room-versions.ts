/** A room version is a record of flags that extends the one before. */
export interface RoomVersion {
  readonly id: string;
  readonly status: 'stable' | 'unstable';
  /** `named`: chosen by the sender and carried in the event. Otherwise the encoding of the reference hash. */
  readonly eventIds: 'named' | 'base64' | 'base64url';
  readonly stateResolution: 'v1' | 'v2' | 'v2.1';
  readonly redactionAuthRule: boolean;
  readonly enforceKeyValidity: boolean;
  readonly specialAliases: boolean;
  readonly strictJson: boolean;
  readonly guardNotificationLevels: boolean;
  readonly knocking: boolean;
  readonly restrictedJoins: boolean;
  readonly redactionKeepsAuthoriser: boolean;
  readonly knockRestricted: boolean;
  readonly integerPowerLevels: boolean;
  /** The create event's sender is the creator, and `content.creator` is gone. */
  readonly implicitCreator: boolean;
  /** The redaction rules of version 11, with `redacts` inside `content`. */
  readonly updatedRedaction: boolean;
  /** The room ID is the create event's hash, and that event is not among `auth_events`. */
  readonly hashedRoomId: boolean;
  readonly privilegedCreators: boolean;
  /** MSC3757: a state key may add `_suffix` to its owner's ID, and whoever outranks the owner may set it too. */
  readonly ownedState: boolean;
  /**
   * Set by `byTheLetter`. Where the specification and the network's servers differ, the rules otherwise follow the
   * servers, since a room splits wherever two of them judge an event differently.
   */
  readonly literal?: true;
}

const v1: RoomVersion = {
  id: '1',
  status: 'stable',
  eventIds: 'named',
  stateResolution: 'v1',
  redactionAuthRule: true,
  enforceKeyValidity: false,
  specialAliases: true,
  strictJson: false,
  guardNotificationLevels: false,
  knocking: false,
  restrictedJoins: false,
  redactionKeepsAuthoriser: false,
  knockRestricted: false,
  integerPowerLevels: false,
  implicitCreator: false,
  updatedRedaction: false,
  hashedRoomId: false,
  privilegedCreators: false,
  ownedState: false,
};
const v2: RoomVersion = { ...v1, id: '2', stateResolution: 'v2' };
const v3: RoomVersion = { ...v2, id: '3', eventIds: 'base64', redactionAuthRule: false };
const v4: RoomVersion = { ...v3, id: '4', eventIds: 'base64url' };
const v5: RoomVersion = { ...v4, id: '5', enforceKeyValidity: true };
const v6: RoomVersion = { ...v5, id: '6', specialAliases: false, strictJson: true, guardNotificationLevels: true };
const v7: RoomVersion = { ...v6, id: '7', knocking: true };
const v8: RoomVersion = { ...v7, id: '8', restrictedJoins: true };
const v9: RoomVersion = { ...v8, id: '9', redactionKeepsAuthoriser: true };
const v10: RoomVersion = { ...v9, id: '10', knockRestricted: true, integerPowerLevels: true };
const v11: RoomVersion = { ...v10, id: '11', implicitCreator: true, updatedRedaction: true };
const v12: RoomVersion = { ...v11, id: '12', stateResolution: 'v2.1', hashedRoomId: true, privilegedCreators: true };

const withOwnedState = [v10, v11].map(
  (base): RoomVersion => ({ ...base, id: `org.matrix.msc3757.${base.id}`, status: 'unstable', ownedState: true }),
);

export const ROOM_VERSIONS: ReadonlyMap<string, RoomVersion> = new Map(
  [v1, v2, v3, v4, v5, v6, v7, v8, v9, v10, v11, v12, ...withOwnedState].map((version) => [version.id, version]),
);

/** For an ID that is already known to be supported, such as one read from the log. */
export function roomVersion(id: string): RoomVersion {
  const version = ROOM_VERSIONS.get(id);
  if (!version) throw new Error(`Room version ${JSON.stringify(id)} is not supported`);
  return version;
}

const literalVersions = new Map(
  [...ROOM_VERSIONS].map(([id, version]) => [id, { ...version, literal: true as const }]),
);

/** The version with its rules as the specification words them. The first release judged every event so. */
export const byTheLetter = (version: RoomVersion): RoomVersion => literalVersions.get(version.id) ?? version;
