import type { Driver } from '../support/environment.js';

const ON_EVERY_DRIVER = ['matrix/helpers', 'matrix/errors', 'core/loose-values'];
const WITH_TRANSACTIONS = ['matrix/connections', 'core/turns', 'together/together', 'released/data', 'adoption/check'];

/** The files that a set-up runs if it does not run every suite. */
export function shortSuite(driver: Driver): string[] {
  const names = driver === 'neon-http' ? ON_EVERY_DRIVER : [...ON_EVERY_DRIVER, ...WITH_TRANSACTIONS];
  return names.map((name) => `test/${name}.test.ts`);
}
