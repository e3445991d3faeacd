// Refuses invites to this server's users unless they come from here or from a listed server.
//
//   modules:
//     folder: ./modules
//     settings:
//       invite-filter: { allowed_servers: [example.org] }

/** @type {import('engram-homeserver/module').Module} */
export default function inviteFilter({ server, settings, beforeEvent }) {
  const allowed = settings.allowed_servers ?? [];
  if (!Array.isArray(allowed)) throw new Error('allowed_servers must be a list of server names');

  beforeEvent(({ type, sender, stateKey, content, local }) => {
    const invitesOurUser = type === 'm.room.member' && content.membership === 'invite' && server.isLocal(stateKey);
    const origin = sender.slice(sender.indexOf(':') + 1);
    if (invitesOurUser && !local && !allowed.includes(origin))
      return { refuse: `This server takes no invites from ${origin}` };
  });
}
