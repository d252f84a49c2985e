import { defineConfig } from 'vitest/config';

/** These hold real processes to deadlines, or need many of them, so nothing runs beside them. */
const ALONE = ['test/launch/{run,hosts,cluster}.test.ts', 'test/net/strangers.test.ts'];

export default defineConfig({
  test: {
    testTimeout: 180_000,
    hookTimeout: 180_000,
    maxWorkers: 2,
    // The tests run the built package, as Node loads it.
    server: { deps: { external: [/\/dist\//] } },
    projects: [
      { extends: true, test: { name: 'together', include: ['test/**/*.test.ts'], exclude: ALONE } },
      {
        extends: true,
        test: {
          name: 'alone',
          include: ALONE,
          sequence: { groupOrder: 1 },
          poolOptions: { forks: { singleFork: true } },
        },
      },
    ],
  },
});
