/**
 * Who may call each route, from the specification and the admin API's documentation, and one sound request to it.
 *
 * A row is: the rule (see `RULES` in access.test.ts), flags, the methods, the path, and perhaps a body.
 * Flags: `G` the specification lets guests call it; `g` Engram lets them, beyond the specification, because clients
 * cannot run without it; `!` it changes who is who, so it gets a room and users of its own; `p` that room is public.
 * `:name=value` fills a parameter, and `$name` is a value from `valuesOf` in requests.ts.
 */
const ROWS = `
anyone - GET /
anyone - GET /_engram
anyone - GET /_engram/web/:file=style.css
anyone - GET /_matrix/engram/web/:file=style.css
anyone - GET /_engram/health
anyone - GET /_engram/ready
anyone - GET /.well-known/matrix/client
anyone - GET /.well-known/matrix/server
anyone - GET /.well-known/matrix/support
anyone - GET /.well-known/matrix/policy_server
anyone - GET C/versions
anyone - GET V3/login
anyone - GET V3/password_policy
anyone - POST V3/login {"type":"m.login.unknown","identifier":{"type":"m.id.user","user":"x"},"token":"x"}
own-proof - POST V3/refresh {"refresh_token":"x"}
anyone - POST V3/register {"username":"x","device_id":"x","auth":{"session":"x"}}
anyone - GET V3/register/available?username=x
anyone - GET C/v1/register/m.login.registration_token/validity?token=x
off - GET V3/login/sso/redirect
off - GET V3/login/sso/redirect/:idpId
anyone - GET /_matrix/static/client/login
own-proof - GET,POST V3/auth/:type=m.login.password/fallback/web?session=x
off - GET C/v1/auth_metadata
off - GET C/unstable/org.matrix.msc2965/auth_metadata
off - GET C/unstable/org.matrix.msc2965/auth_issuer
off - GET /.well-known/oauth-authorization-server/_matrix/engram
off - GET /_matrix/engram/.well-known/openid-configuration
off - GET /_matrix/engram/oauth/keys
users-off - GET,POST /_matrix/engram/oauth/userinfo
off - POST /_matrix/engram/oauth/register
off - POST /_matrix/engram/oauth/token
off - POST /_matrix/engram/oauth/revoke
off - POST /_matrix/engram/oauth/device
off - GET,POST /_matrix/engram/oauth/authorize
off - GET,POST /_matrix/engram/link
anyone - GET /_matrix/engram/sign-in
own-proof - POST /_matrix/engram/sign-in
own-proof - POST /_matrix/engram/sign-out
anyone - GET /_matrix/engram/sign-up
own-proof - POST /_matrix/engram/sign-up
anyone - GET /_matrix/engram/sign-up/confirm
own-proof - POST /_matrix/engram/sign-up/confirm
anyone - GET /_matrix/engram/account
own-proof - POST /_matrix/engram/account
anyone - GET /_matrix/engram/account/picture
own-proof - POST /_matrix/engram/account/picture
off - GET /_matrix/engram/sso/start/:id=club
own-proof - GET /_matrix/engram/sso/callback
own-proof - GET /_synapse/client/oidc/callback
own-proof - POST /_matrix/engram/sso/name
off - GET,POST /_matrix/engram/sso/continue
anyone - GET V3/directory/room/:alias
anyone - GET V3/directory/list/room/:roomId
anyone - GET V3/publicRooms?limit=1
anyone - GET V3/profile/:userId
anyone - GET V3/profile/:userId/:key=displayname
anyone - GET C/unstable/uk.tcpip.msc4133/profile/:userId
anyone - GET C/unstable/uk.tcpip.msc4133/profile/:userId/:key=displayname
anyone - GET C/v1/room_summary/:room
anyone - GET C/unstable/im.nheko.summary/summary/:room
anyone - GET C/unstable/im.nheko.summary/rooms/:room/summary
anyone - POST C/unstable/org.matrix.msc4140/delayed_events/:delayId {"action":"cancel"}
anyone - POST C/unstable/org.matrix.msc4140/delayed_events/:delayId/send
anyone - POST C/unstable/org.matrix.msc4140/delayed_events/:delayId/cancel
anyone - POST C/unstable/org.matrix.msc4140/delayed_events/:delayId/restart
anyone - GET F/v1/version
own-proof - GET F/v1/openid/userinfo?access_token=x
anyone - PUT,POST F/v1/3pid/onbind {"invites":[]}
anyone - GET /_matrix/key/v2/server
anyone - GET /_matrix/key/v2/server/:keyId
anyone - GET /_matrix/key/v2/query/:serverName?minimum_valid_until_ts=1
anyone - GET /_matrix/key/v2/query/:serverName/:keyId
anyone - POST /_matrix/key/v2/query {"server_keys":{"$serverName":{"ed25519:x":{"minimum_valid_until_ts":1}}}}
anyone - GET A/v1/server_version
anyone - GET A/v1/register
own-proof - POST A/v1/register {"nonce":"x","username":"x","password":"x","mac":"00"}
off - GET /_matrix/media/v3/download/:serverName/:mediaId
off - GET /_matrix/media/v3/download/:serverName/:mediaId/:fileName
off - GET /_matrix/media/v3/thumbnail/:serverName/:mediaId?width=32&height=32
own-proof - GET,POST /_matrix/engram/email?token=x
own-proof - GET C/unstable/add_threepid/email/submit_token?token=x
own-proof - GET C/unstable/registration/:medium=email/submit_token?token=x
off - GET,POST /_matrix/engram/forgot
off - POST C/unstable/add_threepid/msisdn/submit_token
off - POST V3/register/email/requestToken
off - POST V3/register/msisdn/requestToken
off - POST V3/account/password/email/requestToken
off - POST V3/account/password/msisdn/requestToken
off - POST V3/account/3pid/email/requestToken
off - POST V3/account/3pid/msisdn/requestToken

users G GET V3/account/whoami
users g GET V3/capabilities
users g! POST V3/logout
users g! POST V3/logout/all
users - POST C/v1/login/get_token
users - POST V3/account/password {"new_password":"another horse","logout_devices":false}
users - POST V3/account/deactivate {"erase":true}
users - GET V3/account/3pid
users-off - POST V3/account/3pid
users-off - POST V3/account/3pid/add
users-off - POST V3/account/3pid/bind
users - POST V3/account/3pid/delete {"medium":"email","address":"a@example.org"}
users - POST V3/account/3pid/unbind
users - GET V3/voip/turnServer
users G GET V3/devices
users G GET,PUT V3/devices/:deviceId {"display_name":"x"}
users - DELETE V3/devices/:deviceId
users - POST V3/delete_devices {"devices":["x"]}
users g GET V3/thirdparty/protocols
users g GET V3/thirdparty/protocol/:protocol
users g GET V3/thirdparty/user/:protocol
users g GET V3/thirdparty/user?userid=x
users g GET V3/thirdparty/location/:protocol
users g GET V3/thirdparty/location?alias=x
users - POST V3/createRoom {"name":"x","invite":["$newcomer"],"creation_content":{"type":"x"},"power_level_content_override":{"ban":1},"initial_state":[{"type":"x","state_key":"x","content":{}}]}
users - PUT V3/createRoom/:txnId {"name":"x","invite":["$newcomer"],"creation_content":{"type":"x"},"power_level_content_override":{"ban":1},"initial_state":[{"type":"x","state_key":"x","content":{}}]}
users g POST V3/publicRooms {"limit":1,"filter":{"generic_search_term":"x"}}
users - POST V3/user_directory/search {"search_term":"other","limit":1}
users - POST V3/users/:userId/report {"reason":"x"}
users - POST V3/rooms/:roomId/report {"reason":"x"}
users - GET V3/joined_rooms
users - GET C/v1/mutual_rooms?user_id=$userId
users - GET C/unstable/uk.half-shot.msc2666/user/mutual_rooms?user_id=$userId
users G GET V3/sync?timeout=0&since=s1_1&full_state=true&filter={"room":{"include_leave":true}}
users g POST C/unstable/org.matrix.simplified_msc3575/sync?timeout=0 {"lists":{"x":{"ranges":[[0,9]],"timeline_limit":20,"required_state":[["*","*"]]}},"room_subscriptions":{"$roomId":{"timeline_limit":20}},"extensions":{"to_device":{"enabled":true,"since":"1"}}}
users - GET V3/initialSync?limit=20&archived=true
users G GET V3/events?timeout=0&from=s1_1
users - POST V3/search {"search_categories":{"room_events":{"search_term":"swordfish","filter":{"limit":5,"rooms":["$roomId"]},"event_context":{"before_limit":1}}}}
users - GET V3/notifications?limit=5
users g GET C/unstable/org.matrix.msc4140/delayed_events
users G POST V3/keys/upload {"device_keys":{"user_id":"$self","device_id":"DEVICE","algorithms":["x"],"keys":{"ed25519:DEVICE":"x"},"signatures":{}},"one_time_keys":{"x:1":"x"},"fallback_keys":{"x:2":{"key":"x","signatures":{}}}}
users G POST V3/keys/query {"device_keys":{"$userId":["DEVICE"]},"timeout":1}
users G POST V3/keys/claim {"one_time_keys":{"$userId":{"DEVICE":"x"}},"timeout":1}
users g GET V3/keys/changes?from=s1_1&to=s1_2
users - POST V3/keys/device_signing/upload {"master_key":{"user_id":"$self","usage":["master"],"keys":{"ed25519:$key":"$key"}}}
users - POST V3/keys/signatures/upload {"$self":{"DEVICE":{"user_id":"$self","signatures":{"$self":{"ed25519:x":"x"}}}}}
users - PUT,GET,DELETE C/unstable/org.matrix.msc3814.v1/dehydrated_device {"device_id":"DRY","device_data":{"algorithm":"x"},"device_keys":{"user_id":"$self","device_id":"DRY","algorithms":["x"],"keys":{},"signatures":{}}}
users-off - GET,POST C/unstable/org.matrix.msc3814.v1/dehydrated_device/:deviceId/events {"next_batch":"d1"}
users G PUT V3/sendToDevice/:type/:txnId {"messages":{"$userId":{"DEVICE":{"x":1}}}}
users - POST,GET V3/room_keys/version {"algorithm":"x","auth_data":{}}
users - PUT,GET,DELETE V3/room_keys/keys?version=1 {"rooms":{"$roomId":{"sessions":{"x":{"first_message_index":1,"forwarded_count":1,"session_data":{}}}}}}
users - PUT,GET,DELETE V3/room_keys/keys/:roomId?version=1 {"sessions":{"x":{"first_message_index":1,"forwarded_count":1,"session_data":{}}}}
users - PUT,GET,DELETE V3/room_keys/keys/:roomId/:sessionId?version=1 {"first_message_index":1,"forwarded_count":1,"is_verified":true,"session_data":{}}
users - GET,PUT,DELETE V3/room_keys/version/:version=1 {"algorithm":"x","auth_data":{}}
users g GET V3/pushrules
users g GET V3/pushrules/global
users g GET V3/pushrules/global/:kind=override
users - PUT V3/pushrules/global/:kind=override/:ruleId {"actions":["notify",{"set_tweak":"highlight","value":true}],"conditions":[{"kind":"event_match","key":"content.body","pattern":"x*"},{"kind":"room_member_count","is":">1"}]}
users g GET V3/pushrules/global/:kind=override/:ruleId
users g GET V3/pushrules/global/:kind=override/:ruleId/enabled
users g GET V3/pushrules/global/:kind=override/:ruleId/actions
users - PUT V3/pushrules/global/:kind=override/:ruleId/enabled {"enabled":true}
users - PUT V3/pushrules/global/:kind=override/:ruleId/actions {"actions":["notify"]}
users - DELETE V3/pushrules/global/:kind=override/:ruleId
users g GET V3/pushers
users - GET C/unstable/pushers/remove?app_id=x&pushkey=x
users g GET C/unstable/org.matrix.msc4140/delayed_events/:delayId
users g GET C/unstable/org.matrix.msc4143/rtc/transports
users-off - GET C/v1/media/preview_url?url=x
users-off - GET /_matrix/media/v3/preview_url?url=x
users - POST V3/pushers/set {"kind":"http","app_id":"x","pushkey":"x","app_display_name":"x","device_display_name":"x","lang":"en","data":{"url":"https://$inside/_matrix/push/v1/notify"}}
users - POST /_matrix/media/v3/upload?filename=x
users - POST /_matrix/media/v1/create
users - PUT /_matrix/media/v3/upload/:serverName/:mediaId=unreserved
users g GET /_matrix/media/v3/config
users g GET C/v1/media/config
users G GET C/v1/media/download/:serverName/:mediaId?timeout_ms=1
users G GET C/v1/media/download/:serverName/:mediaId/:fileName
users G GET C/v1/media/thumbnail/:serverName/:mediaId?width=32&height=32&method=crop

self g PUT,GET V3/user/:userId/account_data/:type=m.ignored_user_list {"ignored_users":{"$newcomer":{}}}
self g PUT,GET V3/user/:userId/rooms/:roomId/account_data/:type {"x":1}
self g DELETE C/unstable/org.matrix.msc3391/user/:userId/account_data/:type
self g DELETE C/unstable/org.matrix.msc3391/user/:userId/rooms/:roomId/account_data/:type
self g GET V3/user/:userId/rooms/:roomId/tags
self g PUT,DELETE V3/user/:userId/rooms/:roomId/tags/:tag {"order":1}
self g POST V3/user/:userId/filter {"event_fields":["type"],"room":{"rooms":["$roomId"],"timeline":{"limit":1,"types":["m.*"]}}}
self g GET V3/user/:userId/filter/:filterId
self - POST V3/user/:userId/openid/request_token
self g PUT V3/presence/:userId/status {"presence":"online","status_msg":"x"}
self-or-admin G PUT,DELETE V3/profile/:userId/:key=displayname {"displayname":"x"}
self-or-admin g PUT,DELETE C/unstable/uk.tcpip.msc4133/profile/:userId/:key=displayname {"displayname":"x"}
self-or-admin - GET V3/admin/whois/:userId
services - POST C/v1/appservice/:id/ping {"transaction_id":"x"}
services - PUT,DELETE V3/directory/list/appservice/:networkId/:roomId {"visibility":"public"}

once-joined G GET V3/rooms/:roomId/state
once-joined G GET V3/rooms/:roomId/state/:type=m.room.name
once-joined G GET V3/rooms/:roomId/state/:type=m.room.member/:stateKey=$userId?format=event
once-joined G GET V3/rooms/:roomId/members?at=s1_1&membership=join
once-joined G GET V3/rooms/:roomId/messages?dir=b&limit=30&from=t1_99_999999&to=s1_1&filter={"lazy_load_members":true}
once-joined G GET V3/rooms/:roomId/context/:eventId?limit=2
once-joined G GET V3/rooms/:roomId/event/:eventId
once-joined - GET V3/events/:eventId
once-joined G GET V3/rooms/:roomId/initialSync?limit=30
once-joined - GET C/v1/rooms/:roomId/timestamp_to_event?ts=0&dir=f
once-joined g GET C/v1/rooms/:roomId/relations/:eventId?limit=1&recurse=true&from=s1_1
once-joined g GET C/v1/rooms/:roomId/relations/:eventId/:relType
once-joined g GET C/v1/rooms/:roomId/relations/:eventId/:relType/:eventType
once-joined g GET C/v1/rooms/:roomId/threads?limit=1&include=all
previewers g GET C/v1/rooms/:roomId/hierarchy?limit=1&max_depth=1
joined - GET V3/rooms/:roomId/joined_members
joined g GET V3/presence/:userId/status
joined G PUT V3/rooms/:roomId/send/:type=m.room.message/:txnId {"msgtype":"m.text","body":"x"}
joined G POST V3/rooms/:roomId/send/:type=m.room.message {"msgtype":"m.text","body":"x"}
joined g PUT V3/rooms/:roomId/typing/:userId=$self {"typing":true,"timeout":1}
joined g POST V3/rooms/:roomId/receipt/:type=m.read/:eventId {"thread_id":"main"}
joined g POST V3/rooms/:roomId/read_markers {"m.fully_read":"$eventId","m.read":"$eventId"}
joined - POST V3/rooms/:roomId/report/:eventId {"reason":"x"}
joined - POST V3/rooms/:roomId/invite {"user_id":"$newcomer","reason":"x"}
joined - PUT V3/rooms/:roomId/invite/:txnId {"user_id":"$newcomer","reason":"x"}
joined-or-admin - GET V3/rooms/:roomId/aliases
joined-or-admin - GET C/unstable/org.matrix.msc2432/rooms/:roomId/aliases
joined-or-admin - PUT V3/directory/room/:alias=$newAlias {"room_id":"$roomId"}
power G PUT V3/rooms/:roomId/state/:type=m.room.topic {"topic":"x"}
power G PUT V3/rooms/:roomId/state/:type/:stateKey {"x":1}
power - POST V3/rooms/:roomId/unban {"user_id":"$outcast","reason":"x"}
power ! PUT V3/rooms/:roomId/unban/:txnId {"user_id":"$outcast","reason":"x"}
power-or-admin - PUT V3/directory/list/room/:roomId {"visibility":"private"}
power-or-admin - DELETE V3/directory/room/:alias
power ! PUT V3/rooms/:roomId/redact/:eventId/:txnId {"reason":"x"}
power ! POST V3/rooms/:roomId/redact/:eventId {"reason":"x"}
power ! POST V3/rooms/:roomId/kick {"user_id":"$userId","reason":"x"}
power ! PUT V3/rooms/:roomId/kick/:txnId {"user_id":"$userId","reason":"x"}
power - POST V3/rooms/:roomId/ban {"user_id":"$outcast","reason":"x"}
power - PUT V3/rooms/:roomId/ban/:txnId {"user_id":"$outcast","reason":"x"}
power ! POST V3/rooms/:roomId/upgrade {"new_version":"11"}
expected g! POST V3/join/:room {"reason":"x"}
expected g! PUT V3/join/:room/:txnId {"reason":"x"}
expected G! POST V3/rooms/:room/join {"reason":"x"}
expected G! PUT V3/rooms/:room/join/:txnId {"reason":"x"}
knockers ! POST V3/knock/:room {"reason":"x"}
leavers G! POST V3/rooms/:roomId/leave {"reason":"x"}
leavers G! PUT V3/rooms/:roomId/leave/:txnId {"reason":"x"}
users ! POST V3/rooms/:roomId/forget
users ! PUT V3/rooms/:roomId/forget/:txnId

servers - PUT F/v1/send/:txnId {"origin":"$origin","origin_server_ts":1,"pdus":[],"edus":[]}
servers - GET F/v1/query/:queryType
servers - GET F/v1/query/profile?user_id=$userId&field=displayname
servers - GET F/v1/query/directory?room_alias=$alias
servers - GET,POST F/v1/publicRooms?limit=1 {"limit":1}
servers - GET F/v1/user/devices/:userId
servers - POST F/v1/user/keys/query {"device_keys":{"$userId":["DEVICE"]}}
servers - POST F/v1/user/keys/claim {"one_time_keys":{"$userId":{"DEVICE":"x"}}}
servers - GET F/v1/media/download/:mediaId?timeout_ms=1
servers - GET F/v1/media/thumbnail/:mediaId?width=32&height=32
servers - GET F/v1/pull?v=0&limit=100
resident - GET F/v1/event/:eventId
resident - GET F/v1/pdu/:origin=$serverName/:pduId=$eventId
resident - GET F/v1/state/:roomId?event_id=$eventId
resident - GET F/v1/state_ids/:roomId?event_id=$eventId
resident - GET F/v1/event_auth/:roomId/:eventId
resident - GET F/v1/backfill/:roomId?v=$eventId&limit=5
resident - POST F/v1/get_missing_events/:roomId {"earliest_events":[],"latest_events":["$tipId"],"limit":20,"min_depth":1}
resident - GET F/v1/timestamp_to_event/:roomId?ts=0&dir=f
resident - GET F/v1/make_leave/:roomId/:userId=$self
resident ! PUT F/v1/send_leave/:roomId/:eventId=$pduId "$leave"
resident ! PUT F/v2/send_leave/:roomId/:eventId=$pduId "$leave"
previewing-servers - GET F/v1/hierarchy/:roomId?suggested_only=false
not-denied - GET F/v1/make_knock/:roomId/:userId=$visitor?ver=12
not-denied - PUT F/v1/send_knock/:roomId/:eventId=$pduId "$knock"
not-denied !p GET F/v1/make_join/:roomId/:userId=$visitor?ver=12
not-denied !p PUT F/v1/send_join/:roomId/:eventId=$pduId "$join"
not-denied !p PUT F/v2/send_join/:roomId/:eventId=$pduId "$join"
inviters - PUT F/v2/invite/:roomId/:eventId=$pduId {"room_version":"12","event":"$invite","invite_room_state":["$create"]}
servers-in-vain - PUT F/v1/invite/:roomId/:eventId=$pduId "$invite"
servers-in-vain - PUT F/v1/exchange_third_party_invite/:roomId {"type":"m.room.member","room_id":"$roomId","sender":"$userId","state_key":"$visitor","content":{"membership":"invite","third_party_invite":{"signed":{"mxid":"$visitor","token":"x","signatures":{}}}}}

admin - GET /metrics
admin - GET /_engram/admin/v1/status
admin - GET /_engram/admin/v1/destinations
admin - GET /_engram/admin/v1/log?limit=1&from=1&before=9&room=$roomId
admin - GET /_engram/admin/v1/rooms/:roomId/state?position=1&at=1
admin - POST /_engram/admin/v1/views/:name/rebuild
admin - GET,PUT C/v1/admin/lock/:userId {"locked":false}
admin - GET,PUT C/v1/admin/suspend/:userId {"suspended":false}
admin - GET A/v1/federation/destinations?from=0&limit=1&order_by=destination&dir=b
admin - GET A/v1/federation/destinations/:destination=$inside
admin - GET A/v1/federation/destinations/:destination=$inside/rooms?from=0&limit=1
admin - POST A/v1/federation/destinations/:destination=$inside/reset_connection
admin - GET A/v1/whois/:userId
admin - GET A/v2/users?from=0&limit=1&name=x&order_by=name
admin - GET A/v3/users?from=0&limit=1
admin - GET,PUT A/v2/users/:userId {"displayname":"x"}
admin - GET,PUT A/v1/users/:userId/admin {"admin":false}
admin - PUT A/v1/suspend/:userId {"suspend":false}
admin - POST A/v1/users/:userId/login {"valid_until_ms":1}
admin - GET A/v1/users/:userId/joined_rooms
admin - GET A/v1/username_available?username=x
admin - GET A/v1/threepid/:kind/users/:id
admin - GET A/v1/auth_providers/:kind/users/:id
admin - GET A/v2/users/:userId/devices
admin - GET,PUT,DELETE A/v2/users/:userId/devices/:deviceId {"display_name":"x"}
admin - POST A/v2/users/:userId/delete_devices {"devices":["x"]}
admin - POST A/v1/reset_password/:userId=$outcast {"new_password":"another horse"}
admin - POST A/v1/deactivate/:userId=$outcast {"erase":true}
admin - POST A/v1/user/:userId/redact {"rooms":["$roomId"],"limit":1,"reason":"x"}
admin - GET A/v1/user/redact_status/:id
admin - GET A/v1/registration_tokens?valid=true
admin - POST A/v1/registration_tokens/new {"token":"x","uses_allowed":1,"expiry_time":9000000000000}
admin - GET,PUT,DELETE A/v1/registration_tokens/:token {"uses_allowed":1,"expiry_time":9000000000000}
admin - GET A/v1/event_reports?from=0&limit=1
admin - GET,DELETE A/v1/event_reports/:id=1
admin - GET A/v1/room_reports?from=0&limit=1
admin - GET,DELETE A/v1/room_reports/:id=1
admin - GET A/v1/user_reports?from=0&limit=1
admin - GET,DELETE A/v1/user_reports/:id=1
admin - POST A/v1/send_server_notice {"user_id":"$userId","content":{"body":"x"}}
admin - PUT A/v1/send_server_notice/:txnId {"user_id":"$userId","content":{"body":"x"}}
admin - GET A/v1/room/:roomId/media
admin - POST A/v1/media/quarantine/:serverName/:mediaId
admin - POST A/v1/media/unquarantine/:serverName/:mediaId
admin - POST A/v1/media/protect/:mediaId
admin - POST A/v1/media/unprotect/:mediaId
admin - POST A/v1/room/:roomId/media/quarantine
admin - POST A/v1/user/:userId/media/quarantine
admin - DELETE A/v1/media/:serverName/:mediaId
admin - GET,DELETE A/v1/users/:userId/media?from=0&limit=1&order_by=created_ts
admin - POST A/v1/media/delete?before_ts=40000000000&size_gt=1
admin - POST A/v1/purge_media_cache?before_ts=40000000000
admin - GET A/v1/rooms?from=0&limit=1&order_by=name&search_term=x
admin - GET A/v1/rooms/:roomId/members
admin - GET A/v1/rooms/:roomId/state
admin - GET,PUT A/v1/rooms/:roomId/block {"block":false}
admin - POST A/v1/rooms/:room/make_room_admin {"user_id":"$userId"}
admin !p POST A/v1/join/:room {"user_id":"$newcomer"}
admin - GET A/v1/rooms/:roomId
admin ! DELETE A/v1/rooms/:roomId {"block":false}
admin ! DELETE A/v2/rooms/:roomId {"block":false}
admin - GET A/v2/rooms/:roomId/delete_status
admin - GET A/v2/rooms/delete_status/:deleteId
`;

const PREFIXES = { V3: '/_matrix/client/v3', C: '/_matrix/client', F: '/_matrix/federation', A: '/_synapse/admin' };

export const TABLE = ROWS.split('\n')
  .filter(Boolean)
  .flatMap((line) => {
    const [, rule, flags, methods, target, body = '{}'] = /^(\S+) (\S+) (\S+) (\S+)(?: (.*))?$/.exec(line);
    const [template, query = ''] = target.replace(/^\w+/, (prefix) => PREFIXES[prefix]).split('?');
    return methods.split(',').map((method) => ({
      name: `${method} ${template.replace(/=[^/]*/g, '')}`,
      rule,
      guests: /g/i.test(flags),
      ownWorld: flags.includes('!'),
      joinRule: flags.includes('p') ? 'public' : 'knock',
      method,
      template,
      query,
      body: method === 'GET' ? undefined : body,
    }));
  });
