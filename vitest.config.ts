import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Generous, because suites start real programs; no test asserts on speed.
    testTimeout: 60_000,
    hookTimeout: 120_000,
  },
});
