import { expect, test } from 'vitest';
import { SOFT_DELETE_AND_PUBLISHING, weigh } from '../../bench/bundle.js';

const SOURCE = './src/index.ts';

// This is not the target, which is 8 KB and is missed: see docs/performance.md. It keeps the miss from growing.
const CEILING = 14.5 * 1024;

test('soft delete and publishing bring no dependency into a bundle, and do not outgrow their measured size', async () => {
  const { added, dependencies } = await weigh(SOFT_DELETE_AND_PUBLISHING, SOURCE);
  expect(dependencies).toEqual([]);
  expect(added).toBeLessThanOrEqual(CEILING);
});

test.each([
  ['slugColumn', 'any-ascii'],
  ['idColumn', '@paralleldrive/cuid2'],
  ['rankColumn', 'fractional-indexing'],
])('%s brings %s, and no other dependency', async (name, dependency) => {
  expect((await weigh(name, SOURCE)).dependencies).toEqual([dependency]);
});
