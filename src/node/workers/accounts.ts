import { finishDepartures } from '../../services/accounts/deactivation.js';
import { firstAdministratorToken } from '../../services/accounts/registration-tokens.js';
import { SightingNotes } from '../../services/accounts/sightings.js';
import { BackgroundWorker, type Homeserver } from '../../services/context/homeserver.js';
import { pause } from '../../support/waiting.js';

const EVERY_MS = 60_000;

function instructions({ settings }: Homeserver, token: string): string {
  const [listener] = settings.listeners;
  const address = listener?.bind.replace(/^(0\.0\.0\.0|\[::\]):/, '127.0.0.1:');
  const url = settings.public_base_url?.replace(/\/+$/, '') ?? `${listener?.tls ? 'https' : 'http'}://${address}`;
  const body = { username: 'NAME', password: 'PASSWORD', auth: { type: 'm.login.registration_token', token } };
  const inClient =
    settings.registration === 'token' ? `Register in a Matrix client at ${url} and give it when asked, or run` : 'Run';
  return [
    `This server has no administrator yet. The registration token ${token} makes one, once.`,
    `${inClient}:`,
    `  curl ${url}/_matrix/client/v3/register -d '${JSON.stringify(body)}'`,
  ].join('\n');
}

/** Printed and not logged, since logs are shipped elsewhere and carry no secrets. */
export const firstAdministrator = new BackgroundWorker('first administrator', 'leader', async (server) => {
  if (['error', 'silent'].includes(server.settings.log_level)) return;
  const first = await firstAdministratorToken(server);
  if (first) console.log(instructions(server, first.token));
});

export const departures = new BackgroundWorker('departures', 'leader', async (server, signal) => {
  for (; !signal.aborted; await pause(EVERY_MS, signal)) await finishDepartures(server, signal);
});

export const deviceSightings = new BackgroundWorker('device sightings', 'api', async (server, signal) => {
  for (await pause(EVERY_MS, signal); !signal.aborted; await pause(EVERY_MS, signal)) {
    await server.service(SightingNotes).record();
  }
});
