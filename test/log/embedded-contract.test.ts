import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { scratchFolder } from '../support/scratch.js';
import { logContract } from './contract.js';

logContract('the embedded engine', {
  newUrl: () => pathToFileURL(join(scratchFolder(), 'log')).href,
  exists: (url) => existsSync(new URL(url)),
});
