import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Client } from '../support/client.js';
import { scratchFolder } from '../support/scratch.js';

export const sharedFolderUrl = () => pathToFileURL(join(scratchFolder(), 'log')).href;

export const newKey = () => `ed25519 a_test ${randomBytes(32).toString('base64').replace(/=+$/, '')}\n`;

export function folderWithKey(key) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'signing.key'), key);
  return folder;
}

/** The same user and device, on another node. */
export const on = ({ url }, { userId, deviceId, token }) =>
  new Client(url).adopt({ user_id: userId, device_id: deviceId, access_token: token });

export const healthOf = ({ url }) => new Client(url).get('/_engram/health');
