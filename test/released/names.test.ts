import { expect, test } from 'vitest';
import manifest from '../../package.json';
import { ENTRIES, exportedNames, fileOf } from './names.js';
import released from './written/names.json';

const today = exportedNames();

test.each(Object.keys(released))('the entry "%s" still exports each released name', async (entry) => {
  const { values, types } = released[entry];
  const loaded = await import(/* @vite-ignore */ fileOf(ENTRIES[entry]));
  expect(manifest.exports[entry].import.default).toBe(`./dist/esm/${ENTRIES[entry]}.js`);
  expect(values).not.toEqual([]);
  expect(values.filter((name) => loaded[name] === undefined)).toEqual([]);
  expect(types.filter((name) => !today[entry].types.includes(name))).toEqual([]);
});
