import { expect, test } from 'vitest';
import { weigh } from '../../bench/bundle.js';

async function hasFractionalKeys(names) {
  return (await weigh(names, './src/index.ts')).dependencies.includes('fractional-indexing');
}

test('fractional keys stay out of a bundle that uses only positions', async () => {
  expect(await hasFractionalKeys('positionColumn, byPosition, moveTo, reorder, repairPositions, lockList')).toBe(false);
  expect(await hasFractionalKeys('rankColumn')).toBe(true);
});
