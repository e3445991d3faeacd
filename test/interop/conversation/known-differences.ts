/**
 * Where Engram answers otherwise than Synapse, and why. Each pattern is tried on lines such as
 * `GET v3/devices: .devices[].display_name is absent, not null`. In a random walk the caller's membership follows the route.
 */
export const KNOWN_DIFFERENCES: [RegExp, string][] = [
  // Errors
  [/(unban|\((invite|knock|leave|ban)\)): 403 M_FORBIDDEN, not 403 M_BAD_STATE/, 'Only members learn who is banned.'],
  [
    /signatures\/upload: \S+\.(message|status) is absent/,
    'Each failure is a standard error, as the specification has it.',
  ],
  [/: (\d+) \w+, not \1( M_UNKNOWN)?$/, 'The status is the same, and Engram has an error code where Synapse has none.'],
  [/: 4\d\d \w+, not 500 /, 'Synapse fails on this input.'],
  [
    /(profile|typing)\S*: 403 M_FORBIDDEN, not 400 M_FORBIDDEN/,
    'The specification has 403 for acting as another user.',
  ],
  [
    /POST v3\/login: 400 M_UNKNOWN, not|(register\S*: 400 M_EXCLUSIVE|register: 401 M_MISSING_TOKEN), not 400/,
    'The specification names this error.',
  ],
  [
    /join\S*( \(\w+\))?: 403 M_FORBIDDEN, not 403 M_BAD_STATE|knock.*M_BAD_STATE/,
    'A ban is M_FORBIDDEN, as it is over federation.',
  ],
  [
    /(events|context|relations)\/.*: (404 M_NOT_FOUND, not 403|403 M_FORBIDDEN, not 404)/,
    'An event that is hidden and one that does not exist get one answer.',
  ],
  [
    /pushrules.*: (404 M_NOT_FOUND, not 400|400 M_INVALID_PARAM, not 200)/,
    'A missing rule is 404, and a predefined one cannot be deleted.',
  ],
  [
    /(pushers\/set|keys\/upload): 400 M_INVALID_PARAM, not 400/,
    'The member is there and well formed. Its value is what is wrong.',
  ],
  [/thirdparty\S*: 404 M_NOT_FOUND, not 200/, 'The specification has 404 when nothing is found.'],
  [/not 400 ORG.MATRIX.MSC4140_DELAY_TOO_LARGE/, 'Deployed clients know only the earlier form of this error.'],

  // What Engram takes and Synapse refuses
  [/GET v3\/profile\/:userId: 200, not 404/, 'A user with an empty profile still exists.'],
  [/GET v3\/publicRooms: 200, not 401/, 'The specification asks for no token.'],
  [/send\/:type\/:txnId: 200, not 400 M_UNKNOWN/, 'A message needs no `msgtype`: what it holds is left to clients.'],
  [
    /(mutual_rooms|msc4133\/profile\/:userId|v1\/admin\/\S*|pushers\/remove): \d+.*, not (404 M_UNRECOGNIZED|400)/,
    'Synapse lacks the route, or serves it only to links in its own mail.',
  ],

  // Members
  [/whois.*\.devices\. is absent/, 'Connections are listed by device, as the specification has it.'],
  [
    /^GET (?!v3\/sync).*(?<!unsigned)\.(age|user_id|prev_content|replaces_state|redacted_because) is absent|^POST v3\/search.*(?<!unsigned)\.(age|user_id|prev_content|replaces_state) is absent/,
    'Copies of `sender` and `unsigned` from before version r0. Only bridges still get them.',
  ],
  [/redacted_because\.unsigned\.transaction_id is absent/, 'The redaction itself has it.'],
  [/sync.*\[m\.room\.create\]\.room_id is absent/, 'Sync leaves the room ID out of every event.'],
  [
    /\.historical is absent|org\.matrix\.hydra\.11|label_based_filtering|msc3882|msc4445/,
    'A proposal that was abandoned, or that a stable form replaced, or that describes Synapse alone.',
  ],
  [/unstable_features\S* is \w+, not false|\.postcontent is absent/, 'A feature that is off in Synapse here.'],
  [
    /(\.actions\[highlight\]|\[\.im\.vector\.jitsi\]) is absent/,
    'The predefined rules are those of the specification, without a highlight that is false or a rule for Jitsi.',
  ],
  [/state: \[m\.room\.guest_access\] is absent/, 'An upgrade in Synapse lets guests into a room that had none.'],
  [/\.last_seen_\w+ is \w+, not null/, 'A login counts as a use of the device.'],
  [/\.last_seen_user_agent is null, not absent/, 'One device has the members that it has in the list.'],
  [
    /(messages.*: \.end|search: \S+\.groups\.\S+\.next_batch) is absent|notifications: \.next_token is null, not string/,
    'There is a token only if more may follow.',
  ],
  [/notifications.*\.read is false, not/, 'An invite that was accepted is no longer listed.'],
  [
    /^GET v3\/sync \(just banned\): \.device_lists\.changed\[\] is absent/,
    'The user shares no room with them any more.',
  ],
  [
    /msc3575.*(\.lists\.\w+\.ops|account_data\.rooms\.!invited) is absent/,
    'The first is a relic of the sliding sync proxy, and the second an empty list.',
  ],
  [/thumbnail.*\.content-security-policy is string/, 'Thumbnails are sandboxed too.'],
  [
    /3pid\S*(: \d+ M_THREEPID|\.enabled is false)|requestToken: 400 M_THREEPID/,
    'Neither server has mail set up here, and Engram says so first.',
  ],
];

/** These show only in some random walks. */
export const OCCASIONAL_DIFFERENCES: [RegExp, string][] = [
  [/kick \(again\): 200, not 403/, 'A kick that would only repeat the same leave, as after an unban, changes nothing.'],
  [
    /state( \(\w+\): )?\S*\.unsigned\.prev_(content|content\.displayname|sender) is absent/,
    'Where history was ever restricted, a list of state tells what was replaced only during the present stay.',
  ],
  [/receipt\S* \(join\): 200, not 403/, 'A receipt shows nothing of its event, so it may name a hidden one.'],
  [/^GET \S+ \((leave|ban)\): \S*\.m\.relations/, 'A bundle holds nothing that was sent after its reader left.'],
  [
    /^GET \S+ \((invite|knock|leave|ban)\): ((200|40[34]).*, not (200|40[34])|\S+ is absent|\S+\.limited is)/,
    `One who is not joined reads what the history visibility allows. Synapse shuts out a banned or invited former member,
    and shows the room's state to one who never joined. The believing client checks these reads against a model.`,
  ],
];

/** Routes that the script does not ask. */
export const ROUTES_LEFT_OUT: [RegExp, string][] = [
  [/submit_token|msisdn/, 'They need a mail server or a phone network.'],
  [/auth_(metadata|issuer)/, 'Synapse has OAuth only through a separate service.'],
  [/\/sso\/|fallback/, 'They are pages for a browser.'],
];
