import { availableParallelism } from 'node:os';
import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Many suites mostly wait for other programs.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    // Generous, because suites start real programs; no test asserts on speed.
    testTimeout: 60_000,
    hookTimeout: 120_000,
  },
});
