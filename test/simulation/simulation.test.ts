import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';

const MAIN = fileURLToPath(new URL('./main.mjs', import.meta.url));

const simulate = (...args): Promise<{ code: unknown; output: string }> =>
  new Promise((resolve) =>
    execFile(process.execPath, [MAIN, ...args.map(String)], (error, stdout, stderr) =>
      resolve({ code: error?.code ?? 0, output: stdout + stderr }),
    ),
  );

test('servers come through the faults of a few seeds, and a seed gives one trace wherever it runs', async () => {
  const { code, output } = await simulate('--seeds', 3, '--traces');
  expect(output).toContain('3 of 3 seeds ran, and 0 failed');
  expect(code).toBe(0);
  expect(output).toMatch(/[1-9]\d+ acknowledged events/);
  expect(output).toMatch(/power cut|process killed|torn write|failed flush|full disk/);
  const traces = output.match(/(?<=trace )\w+/g);
  expect(new Set(traces).size).toBe(3);
  expect((await simulate('--seeds', 1, '--from', 3, '--traces')).output).toContain(`seed 3: trace ${traces[2]}`);
});

test('the checks catch a lying disk, a lying network, a lost cell and a forged commit', async () => {
  const { code, output } = await simulate('--seeds', 1, '--sabotage');
  expect(output).toContain('Acknowledged and lost: the account data of @owner:a.test');
  expect(output).toContain('The servers disagree on the state');
  expect(output).toContain('The live view accounts of a.test:8448 differs from a rebuilt one');
  expect(output).toContain('The chain of a.test:8448 does not verify');
  expect(code).toBe(1);
});
