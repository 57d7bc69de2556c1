import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { expect, test } from 'vitest';

async function hasFractionalKeys(names) {
  const resolveDir = fileURLToPath(new URL('../../src', import.meta.url));
  const stdin = { contents: `export { ${names} } from './index.js'`, resolveDir };
  const { outputFiles } = await build({ stdin, bundle: true, write: false, format: 'esm', external: ['drizzle-orm'] });
  return outputFiles[0].text.includes('generateKeyBetween');
}

test('fractional keys stay out of a bundle that uses only positions', async () => {
  expect(await hasFractionalKeys('positionColumn, byPosition, moveTo, reorder, repairPositions, lockList')).toBe(false);
  expect(await hasFractionalKeys('rankColumn')).toBe(true);
});
