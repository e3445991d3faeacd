import { expect, test } from 'vitest';
import { Client } from '../support/client.js';
import { TestServer } from '../support/server.js';

test('metrics are for administrators and the scraper, and follow the log and the requests', async () => {
  const token = 'a token for the scraper';
  const server = await TestServer.start({ metrics: { token } });
  const [alice, admin, scraper] = [
    await server.register(),
    await server.registerAdmin(),
    new Client(server.url, token),
  ];
  const metricsOf = async (client) => client.request('GET', '/./metrics');
  expect((await metricsOf(server.anonymous())).status).toBe(401);
  expect((await metricsOf(alice)).status).toBe(403);
  expect((await metricsOf(admin)).status).toBe(200);

  await alice.createRoom();
  const { body } = await metricsOf(scraper);
  expect(body).toContain(`engram_log_position ${server.node.views.position}\n`);
  expect(body).toContain('engram_view_stopped{view="room_events"} 0\n');
  expect(body).toContain(
    'engram_request_seconds_count{method="POST",route="/_matrix/client/v3/createRoom",status="200"} 1\n',
  );
});

test('metrics can be made public', async () => {
  const server = await TestServer.start({ metrics: { public: true } });
  expect((await server.anonymous().request('GET', '/./metrics')).body).toContain('engram_leader 1\n');
});
