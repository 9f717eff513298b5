import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

const MOCKS_MODULES = ['test/docs/schema.test.ts'];

export default defineConfig({
  test: {
    restoreMocks: true,
    projects: [
      // Loading the service anew for each file would take a quarter of the time.
      {
        extends: true,
        test: { name: 'shared', include: ['test/**/*.test.ts'], exclude: MOCKS_MODULES, isolate: false },
      },
      { extends: true, test: { name: 'isolated', include: MOCKS_MODULES } },
    ],
    // Many suites mostly wait for other programs. freePort has blocks for eight.
    maxWorkers: Math.min(8, Math.max(3, availableParallelism() - 1)),
    // Generous, because suites start real programs; no test asserts on speed.
    testTimeout: 60_000,
    hookTimeout: 120_000,
  },
});
