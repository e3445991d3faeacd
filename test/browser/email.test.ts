import { createClient } from 'matrix-js-sdk';
import { logger } from 'matrix-js-sdk/lib/logger.js';
import { beforeAll, expect, test } from 'vitest';
import { screenshot, startBrowser } from '../support/browser.js';
import { Client, PASSWORD } from '../support/client.js';
import { MailServer } from '../support/mail.js';
import { serve, writeConfig } from '../support/process.js';
import { freePort } from '../support/scratch.js';

const ADDRESS = "o'brien&дочь@example.org";

let smtp, url, page, user;
const complaints = [];

const heading = (name) => page.getByRole('heading', { name }).waitFor();

/** Shows the last mail as a mail program would, and presses its button. */
async function followMail(name, label) {
  await page.goto('about:blank');
  await page.setContent(smtp.mails.at(-1).html);
  await screenshot(page, `mail-${name}`);
  await page.getByRole('link', { name: label }).click();
}

beforeAll(async () => {
  logger.disableAll();
  smtp = await MailServer.start();
  const bind = `127.0.0.1:${await freePort()}`;
  url = `http://${bind}`;
  const config = {
    server_name: 'chess.example.org',
    public_base_url: url,
    listeners: [{ bind }],
    registration: 'open',
  };
  await serve((await writeConfig({ ...config, email: smtp.settings })).file);
  user = await Client.register(url, 'maeve');
  page = await (await startBrowser()).newPage({ viewport: { width: 390, height: 640 } });
  page.on('console', (message) => /Content Security/.test(message.text()) && complaints.push(message.text()));
});

test("a member confirms the address that matrix-js-sdk's client asked for", async () => {
  const client = createClient({ baseUrl: url, accessToken: user.token, userId: user.userId });
  const client_secret = client.generateClientSecret();
  const { sid } = await client.requestAdd3pidEmailToken(ADDRESS, client_secret, 1);
  await followMail('confirm', 'Confirm my address');
  await page.getByText(ADDRESS).waitFor();
  await screenshot(page, 'email-confirm');
  await page.getByRole('button', { name: 'Yes, confirm' }).click();
  await heading('Confirmed');
  await screenshot(page, 'email-confirmed');
  const auth = { type: 'm.login.password', identifier: { type: 'm.id.user', user: 'maeve' }, password: PASSWORD };
  await client.addThreePidOnly({ sid, client_secret, auth });
  expect((await client.getThreePids()).threepids).toMatchObject([{ address: ADDRESS }]);
  await page.goto(smtp.mails.at(-1).link);
  await heading('This link has been used');
  await screenshot(page, 'email-used');
});

test('and with it gets past a forgotten password, by keyboard on a phone', async () => {
  await page.emulateMedia({ colorScheme: 'dark' });
  await page.goto(`${url}/_matrix/engram/forgot`);
  await page.getByLabel('E-mail address').fill(ADDRESS);
  await screenshot(page, 'forgot');
  await page.keyboard.press('Enter');
  await heading('Check your mail');
  await screenshot(page, 'forgot-sent');
  await page.emulateMedia({ colorScheme: 'light' });
  await followMail('reset', 'Choose a new password');
  async function choose(password, again) {
    await page.getByLabel('New password', { exact: true }).fill(password);
    await page.keyboard.press('Tab');
    await page.keyboard.type(again);
    await page.keyboard.press('Enter');
  }
  await page.getByLabel('Sign out of all my devices').check();
  await choose('new', 'old');
  await page.getByRole('alert').getByText('The two passwords differ').waitFor();
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(390);
  await screenshot(page, 'new-password');
  await choose('knight to f3', 'knight to f3');
  await heading('Your password is set');
  await screenshot(page, 'new-password-set');
  expect(await user.refusal('GET', '/account/whoami')).toBe('401 M_UNKNOWN_TOKEN');
  expect((await user.login({ password: 'knight to f3' })).userId).toBe(user.userId);
  expect(complaints).toEqual([]);
});
