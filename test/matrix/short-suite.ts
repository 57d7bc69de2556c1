import type { Driver } from '../support/environment.js';

const ON_EVERY_DRIVER = ['matrix/helpers', 'matrix/errors', 'core/loose-values'];
const WITH_TRANSACTIONS = [
  'matrix/connections',
  'core/turns',
  'scoping/wrappers',
  'together/together',
  'released/data',
  'adoption/check',
];

/** The files that a set-up runs if it does not run every suite. */
export function shortSuite(driver: Driver): string[] {
  const names = [
    ...ON_EVERY_DRIVER,
    ...(driver === 'neon-http' ? [] : WITH_TRANSACTIONS),
    // Only these two have methods of their own, such as `batch`.
    ...(driver === 'neon-http' || driver === 'drizzle' ? ['postgres/scoped-drivers'] : []),
  ];
  return names.map((name) => `test/${name}.test.ts`);
}
