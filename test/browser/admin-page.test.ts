import { createHmac } from 'node:crypto';
import { beforeAll, expect, test } from 'vitest';
import { screenshot, startBrowser } from '../support/browser.js';
import { Client, enc, PASSWORD } from '../support/client.js';
import { federatedConfig, startFederatedServer } from '../support/federation.js';
import { serve, writeConfig } from '../support/process.js';
import { eventually } from '../support/scratch.js';

const ROOM_NAME = '<img src=x onerror="window.hacked=1"></td><script>window.hacked=1</script>';
const USER_NAME = '"><svg onload=window.hacked=1>\u202Egnp.exe';

let page, alice, roomId, named, down, up;
const errors = [];
const rowOf = (table, text) => page.locator(`#${table} tr`, { hasText: text });

async function signIn(user, password = PASSWORD) {
  await page.getByLabel('User name').fill(user);
  await page.getByLabel('Password').fill(password);
  await page.getByRole('button', { name: 'Sign in' }).click();
}

beforeAll(async () => {
  const federation = { min_retry_interval_ms: 3_600_000, max_retry_interval_ms: 3_600_000 };
  const config = await federatedConfig({ registration_shared_secret: 'secret', federation });
  const url = `http://${config.listeners[0].bind}`;
  await serve((await writeConfig(config)).file);
  const { nonce } = await new Client(url).get('/_synapse/admin/v1/register');
  const mac = createHmac('sha1', 'secret').update([nonce, 'root', PASSWORD, 'admin'].join('\0')).digest('hex');
  await new Client(url).post('/_synapse/admin/v1/register', {
    nonce,
    username: 'root',
    password: PASSWORD,
    admin: true,
    mac,
  });

  alice = await Client.register(url, 'alice');
  await alice.put(`/profile/${enc(alice.userId)}/displayname`, { displayname: USER_NAME });
  roomId = await alice.createRoom();
  [down, up] = [await startFederatedServer(), await startFederatedServer()];
  for (const peer of [down, up]) await (await peer.register()).join(roomId, config.server_name);
  await down.stop();
  named = await alice.setState(roomId, 'm.room.name', { name: ROOM_NAME });
  await alice.setState(roomId, 'm.room.name', { name: 'A later name' });

  const browser = await startBrowser();
  page = await browser.newPage({ viewport: { width: 1400, height: 900 } });
  page.on('pageerror', (error) => errors.push(error.message)).on('dialog', (dialog) => dialog.accept());
  await page.goto(`${url}/_engram/`);
});

test('only an administrator gets past the sign-in', async () => {
  await signIn('alice');
  await page.getByText('not a server administrator').waitFor();
  expect(await page.locator('#panels').isVisible()).toBe(false);
  await signIn('root');
  await page.locator('#panels').waitFor();
});

test('the plot follows appends, and projectors are listed and rebuilt', async () => {
  for (let sent = 0; sent < 20; sent++) await alice.send(roomId, `Message ${sent}`);
  await eventually(async () =>
    (await page.locator('#rate polyline').getAttribute('points'))
      .split(' ')
      .some((point) => Number(point.split(',')[1]) < 150),
  );
  const rebuilt = page.waitForResponse(/views\/room_head\/rebuild/);
  await rowOf('projectors', 'room_head').getByRole('button').click();
  expect((await rebuilt).status()).toBe(200);
  await eventually(async () => /room_head\s+0\s+live/.test(await rowOf('projectors', 'room_head').innerText()));
});

test('hostile names stay text in the log and in a past state', async () => {
  await page.locator('#log-form').getByLabel('Room').fill(roomId);
  await page.getByRole('button', { name: 'Read' }).click();
  await page
    .locator('#log tr', { has: page.locator('pre', { hasText: `"event_id": "${named}"` }) })
    .getByRole('button')
    .click();
  await rowOf('state', 'm.room.create').waitFor();
  const shown = await page.locator('#state').textContent();
  for (const name of [ROOM_NAME, USER_NAME]) expect(shown).toContain(JSON.stringify(name).replace('\u202E', '\\u202e'));
  expect(shown).not.toContain('A later name');
  expect(await page.locator('main img, main script, #state svg').count()).toBe(0);
  expect(await page.evaluate('window.hacked')).toBeUndefined();
  await screenshot(page, 'admin-page');
});

test('a destination that is down shows its lag and back-off, and the button sends at once', async () => {
  const cells = async (peer) => (await rowOf('destinations', peer.name).locator('td').allInnerTexts()).slice(2, 5);
  await eventually(async () => expect(await cells(up)).toEqual(['0', '', 'none']));
  await eventually(async () =>
    expect(await cells(down)).toEqual([
      expect.stringMatching(/^[1-9]/),
      expect.any(String),
      expect.stringMatching(/^until/),
    ]),
  );
  await down.resume();
  await rowOf('destinations', down.name).getByRole('button', { name: 'Reset' }).click();
  await eventually(async () => expect(await cells(down)).toEqual(['0', '', 'none']));
});

test('a bad question gets its answer on the page, and signing out hides everything', async () => {
  await page.getByLabel('Record type').fill('<b>Nonsense');
  await page.getByRole('button', { name: 'Read' }).click();
  await page.getByText('There is no record type "<b>Nonsense"').waitFor();
  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.locator('#sign-in').waitFor();
  expect(await page.locator('#log').textContent()).toBe('');
  expect(errors).toEqual([]);
});
