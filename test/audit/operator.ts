import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { engram } from '../support/process.js';
import { scratchFolder } from '../support/scratch.js';

export function configFile(config) {
  const file = join(scratchFolder(), 'engram.yaml');
  writeFileSync(file, JSON.stringify(config));
  return file;
}

/** The built command, pointed at a server's configuration. `ok` expects success and gives what was printed. */
export function operatorOf({ config }) {
  const file = configFile(config);
  const run = (...args) => engram(...args.map(String), '--config', file);
  const ok = async (...args) => {
    const { code, stdout, stderr } = await run(...args);
    expect(code, stderr).toBe(0);
    return stdout;
  };
  const refused = async (...args) => {
    const { code, stderr } = await run(...args);
    expect(code).toBe(1);
    expect(stderr).not.toContain('    at ');
    return stderr;
  };
  return { file, ok, refused, json: async (...args) => JSON.parse(await ok(...args, '--json')) };
}
