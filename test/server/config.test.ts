import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { loadConfig, parseConfig } from '../../src/config/load.js';
import { scratchFolder } from '../support/scratch.js';

const folder = scratchFolder();
const CLEAN = 'server_name: example.org\ndata_dir: données\ndefault_room_version: 11\nfederation:\n  ca_file: ca.pem\n';

function load(contents) {
  writeFileSync(join(folder, 'engram.yaml'), contents);
  return loadConfig(join(folder, 'engram.yaml'));
}

test('with no configuration the server is local and closed to strangers', () => {
  expect(loadConfig(undefined)).toMatchObject({
    server_name: 'localhost',
    log: 'embedded',
    listeners: [{ bind: '127.0.0.1:8008' }],
    registration: 'token',
    rate_limits: true,
    default_room_version: '12',
    media: { unauthenticated: false },
  });
  expect(load('# nothing yet\n').server_name).toBe('localhost');
});

test("paths are taken from the file's folder", () => {
  expect(load(CLEAN)).toMatchObject({
    data_dir: join(folder, 'données'),
    default_room_version: '11',
    federation: { ca_file: join(folder, 'ca.pem') },
  });
});

test.each([
  ['a byte-order mark', Buffer.from(`\uFEFF${CLEAN}`)],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['UTF-16', Buffer.from(`\uFEFF${CLEAN}`, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\uFEFF${CLEAN}`, 'utf16le').swap16()],
  ['UTF-16 and no mark', Buffer.from(CLEAN, 'utf16le')],
])('a file saved with %s loads like a clean one', (_, contents) => {
  expect(load(contents)).toEqual(load(CLEAN));
});

test('a legacy code page or broken YAML is refused with the remedy or the place', () => {
  expect(() => load(Buffer.from(CLEAN, 'latin1'))).toThrow('Save it as UTF-8');
  expect(() => load('a: 1\n b: [')).toThrow(/not valid YAML.*line 1/);
});

test.each([
  [{ servername: 'x' }, /"servername" is unknown. Expected there: server_name, data_dir/],
  [{ federation: { ca: 'x' } }, /"federation.ca" is unknown. Expected there: .*ca_file/],
  [{ registration: 'yes' }, /"registration" has a wrong value. Expected one of "closed", "token", "open"/],
  [{ listeners: [{ bind: '8008' }] }, /"listeners\[0\].bind" has a wrong value. Expected an address and a port/],
  [{ listeners: [{ bind: 'a:1', tls: { cert: 'c' } }] }, /"listeners\[0\].tls.key" is missing/],
  [{ rate_limits: 'no' }, /"rate_limits" has a wrong value. Expected boolean/],
  [['server_name'], /must be a mapping/],
])('%j is refused by name', (config, message) => {
  expect(() => parseConfig(config)).toThrow(message);
});
