import { defineConfig } from 'vitest/config';

// These need more than Node, or wait long, so each has a command of its own.
const PEER_SUITES = ['interop', 'kafka', 'browser', 'package', 'releases', 'processes'];

const shared = { setupFiles: ['test/support/setup.ts'], testTimeout: 120_000, hookTimeout: 300_000, isolate: false };

export default defineConfig({
  test: {
    maxWorkers: 2,
    projects: [
      {
        test: {
          ...shared,
          name: 'node',
          include: ['test/**/*.test.ts'],
          exclude: PEER_SUITES.map((name) => `test/${name}/**`),
        },
      },
      ...PEER_SUITES.map((name) => ({ test: { ...shared, name, include: [`test/${name}/**/*.test.ts`] } })),
    ],
  },
});
