import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { defaultExclude, defineConfig } from 'vitest/config';
import { shortSuite } from './test/matrix/short-suite.js';
import { driver, onOldest, onReleaseCandidate, serverIsRequired, testTsconfig } from './test/support/environment.js';
import { noSkips } from './test/support/no-skips.js';

const path = (relative: string): string => fileURLToPath(new URL(relative, import.meta.url));
const rc = path('./test/matrix/rc/node_modules');
const serverSetup = ['test/support/global-setup.ts'];

// These take minutes together, so `npm test` leaves them to `npm run test:races`.
const longSuites = [
  'counter',
  'deadlocks',
  'example',
  'expiry-and-tokens',
  'faults',
  'locks',
  'moments',
  'position',
  'processes',
  'rank',
  'replica',
  'sequence',
  'slugs',
  'soft-delete',
  'tenant',
  'together',
  'upsert',
].map((name) => `test/postgres/${name}.test.ts`);

// `TEST_DRIVER` makes no difference to these. They run once on each Drizzle: with PGlite, or in the one run that 0.42 has.
const driverlessSuites = [
  'drivers/no-transactions',
  'http/params',
  'models/rank-bundle',
  'models/slug/slugify',
  'performance/bundle',
  'performance/datasets',
  'released/names',
  'scoping/methods',
  'toolkit/names',
].map((name) => `test/${name}.test.ts`);
const coveredElsewhere = driver === 'pglite' || onOldest ? [] : driverlessSuites;
// The benchmark is written for Drizzle 0.45.
const stableOnly = onReleaseCandidate ? ['test/performance/datasets.test.ts'] : [];

const sourceAliases = [
  { find: /^drizzle-concerns$/, replacement: path('./src/index.ts') },
  { find: /^drizzle-concerns\/(.+)$/, replacement: path('./src/$1/index.ts') },
];
const rcAliases = [
  { find: /^(drizzle-orm|drizzle-kit)$/, replacement: `${rc}/$1/index.js` },
  { find: /^(drizzle-orm|drizzle-kit)\/(.+)$/, replacement: `${rc}/$1/$2.js` },
  { find: /^drizzle-zod$/, replacement: `${rc}/drizzle-orm/zod.js` },
];

// Only its `exports` say which entries of Drizzle 0.42 are folders.
function oldestAliases(): { find: RegExp; replacement: string }[] {
  const home = path('./test/matrix/oldest/node_modules/drizzle-orm');
  const { exports } = JSON.parse(readFileSync(`${home}/package.json`, 'utf8'));
  return Object.keys(exports).map((entry) => ({
    find: new RegExp(`^drizzle-orm${entry.slice(1)}$`),
    replacement: `${home}${exports[entry].default.slice(1)}`,
  }));
}
const drizzleAliases = onReleaseCandidate ? rcAliases : onOldest ? oldestAliases() : [];

export default defineConfig({
  resolve: { alias: [...sourceAliases, ...drizzleAliases] },
  test: {
    // A worker keeps its PGlite and its drizzle-kit from one file to the next.
    isolate: false,
    maxWorkers: Math.min(availableParallelism(), 4),
    execArgv: [
      // Optimising PGlite's WebAssembly costs more time than these short queries win back.
      '--liftoff-only',
      // Fewer garbage collections, and no threads for them, since the other cores are busy too.
      '--min-semi-space-size=64',
      '--max-semi-space-size=64',
      '--single-threaded-gc',
    ],
    // Runs share their compiled modules. Only in CI, since the cache keeps the old path of a file that has moved.
    experimental: { fsModuleCache: Boolean(process.env.CI) },
    testTimeout: 120_000,
    hookTimeout: 120_000,
    reporters: serverIsRequired ? ['default', noSkips] : ['default'],
    projects: [
      {
        extends: true,
        test: {
          name: 'behaviour',
          include: ['test/**/*.test.ts'],
          exclude: [
            ...defaultExclude,
            'test/postgres/**',
            'test/package/**',
            'test/matrix/**',
            ...coveredElsewhere,
            ...stableOnly,
          ],
          globalSetup: driver === 'pglite' ? [] : serverSetup,
        },
      },
      {
        extends: true,
        test: { name: 'postgres', include: ['test/postgres/*.test.ts'], exclude: longSuites, globalSetup: serverSetup },
      },
      {
        extends: true,
        test: {
          name: 'postgres-long',
          include: longSuites,
          // The example's migrations are in the format of Drizzle 0.45.
          exclude: onReleaseCandidate ? ['test/postgres/example.test.ts'] : [],
          globalSetup: serverSetup,
          testTimeout: 600_000,
        },
      },
      { extends: true, test: { name: 'short', include: shortSuite(driver), globalSetup: serverSetup } },
      {
        extends: true,
        test: {
          name: 'types',
          typecheck: { enabled: true, only: true, include: ['test/**/*.test-d.ts'], tsconfig: testTsconfig },
        },
      },
      {
        extends: true,
        test: { name: 'package', include: ['test/package/*.test.ts'], testTimeout: 600_000, hookTimeout: 600_000 },
      },
    ],
  },
});
