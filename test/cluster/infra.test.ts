import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { loadConfig } from '../../src/config/load.js';

const pathOf = (folder, file) => fileURLToPath(new URL(`../../infra/${folder}/${file}`, import.meta.url));

test.each(['single', 'kafka', 'kurrentdb'])(
  'the %s deployment has a valid configuration, and names only what it defines',
  (folder) => {
    const { data_dir, log } = loadConfig(pathOf(folder, 'engram.yaml'));
    const { services, volumes } = parse(readFileSync(pathOf(folder, 'compose.yaml'), 'utf8'), { merge: true });
    for (const [, host] of log.matchAll(/(\w+):\d+/g)) expect(services).toHaveProperty(host);
    const dataVolumes = Object.values(services)
      .filter(({ image }) => image === 'engram')
      .map((service) => service.volumes.find((mount) => mount.endsWith(`:${data_dir}`)).split(':')[0]);
    expect(new Set(dataVolumes).size).toBe(dataVolumes.length);
    expect(Object.keys(volumes)).toEqual(expect.arrayContaining(dataVolumes));
  },
);
