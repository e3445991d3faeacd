import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { atEnd } from './scratch.js';

const QUIET = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

/** A Chromium that can reach only loopback. It is closed when the test file ends. */
export async function startBrowser() {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, 'chromium'));
  const executablePath = process.env.ENGRAM_TEST_CHROMIUM ?? onPath.find(existsSync);
  const browser = await chromium.launch({ executablePath, args: QUIET });
  atEnd(() => browser.close());
  return browser;
}

/** Set ENGRAM_SCREENSHOTS to a folder to keep pictures of the pages. */
export const screenshot = (page, name) =>
  process.env.ENGRAM_SCREENSHOTS &&
  page.screenshot({ path: join(process.env.ENGRAM_SCREENSHOTS, `${name}.png`), fullPage: true });
