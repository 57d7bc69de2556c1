import * as library from 'drizzle-concerns';
import { expect, test } from 'vitest';
import { TARGET_BYTES, WITH_VERBS, WITHOUT_VERBS, weigh } from '../../bench/bundle.js';

const SOURCE = './src/index.ts';

// This is not the target, which the verbs miss: see docs/performance.md. It keeps the miss from growing.
const CEILING = 20.5 * 1024;

test('soft delete and publishing bring no dependency into a bundle, and do not outgrow their measured size', async () => {
  const { added, dependencies, files } = await weigh(WITH_VERBS, SOURCE);
  expect(dependencies).toEqual([]);
  expect(added).toBeLessThanOrEqual(CEILING);
  expect(files).toContain('src/core/write/runner.ts');
});

test('without their verbs they stay within 6 KB', async () => {
  expect((await weigh(WITHOUT_VERBS, SOURCE)).added).toBeLessThanOrEqual(TARGET_BYTES.withoutVerbs);
});

test('no column set brings the pipeline of the verbs with it', async () => {
  const sets = Object.keys(library).filter((name) => /Columns?$/.test(name));
  expect(sets).toContain('publishColumns');
  expect((await weigh(sets.join(), SOURCE)).files).not.toContain('src/core/write/runner.ts');
});

test.each([
  ['slugColumn', ['any-ascii']],
  ['idColumn', ['@paralleldrive/cuid2', '@noble/hashes']],
  ['rankColumn', ['fractional-indexing']],
  ['paginateByCursor', ['@noble/hashes']],
  ['encrypted', ['@noble/hashes', '@noble/ciphers']],
  ['paginate', []],
])('%s brings %j, and no other dependency', async (name, dependencies) => {
  expect((await weigh(name, SOURCE)).dependencies).toEqual(dependencies);
});

test('only encryption brings the cipher', async () => {
  const others = Object.keys(library).filter((name) => !/encrypted|rotateKeys/i.test(name));
  expect((await weigh(others.join(), SOURCE)).dependencies).not.toContain('@noble/ciphers');
});
