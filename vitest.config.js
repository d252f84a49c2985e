import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.ts'],
    // Tests start real processes, and some hold them to a deadline.
    fileParallelism: false,
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // The tests run the built package, as Node loads it.
    server: { deps: { external: [/\/dist\//] } },
  },
});
