import sharp from 'sharp';
import { expect, test } from 'vitest';
import { screenshot, startBrowser } from '../support/browser.js';
import { Client, PASSWORD } from '../support/client.js';
import { serve, writeConfig } from '../support/process.js';

test('a member gives their account a picture, and the browser shows it', async () => {
  const { file, url } = await writeConfig();
  await serve(file);
  await Client.register(url, 'maeve');
  const page = await (await startBrowser()).newPage({ viewport: { width: 390, height: 640 } });
  await page.goto(`${url}/_matrix/engram/account`);
  await page.getByLabel('Username').fill('maeve');
  await page.getByLabel('Password').fill(PASSWORD);
  await page.keyboard.press('Enter');
  await page.getByRole('link', { name: 'Add a picture' }).click();
  async function choose(buffer) {
    await page.getByLabel('New picture').setInputFiles({ name: 'me.png', mimeType: 'image/png', buffer });
    await page.getByRole('button', { name: 'Use this picture' }).click();
  }
  await choose(Buffer.from('no picture'));
  await page.getByRole('alert').getByText('not a picture').waitFor();
  await screenshot(page, 'picture-refused');
  await choose(
    await sharp({ create: { width: 900, height: 600, channels: 3, background: 'teal' } })
      .png()
      .toBuffer(),
  );
  await page.getByRole('status').getByText('Your picture has been saved').waitFor();
  await expect.poll(() => page.getByAltText('Your picture').evaluate((image) => image.naturalWidth)).toBe(160);
  await screenshot(page, 'picture-saved');
});
