import { readFileSync } from 'node:fs';
import * as main from 'drizzle-concerns';
import * as toolkit from 'drizzle-concerns/toolkit';
import { expect, test } from 'vitest';

const page = readFileSync(new URL('../../docs/toolkit.md', import.meta.url), 'utf8');
const own = Object.keys(toolkit).filter((name) => !(name in main));

test('the toolkit is small, and its page has each name', () => {
  expect(own).toContain('defineVerb');
  expect(own.length).toBeLessThanOrEqual(45);
  expect(own.filter((name) => !new RegExp(`\`${name}[(\`]`).test(page))).toEqual([]);
});

test('a name that the main entry has too is the same object', () => {
  const shared = Object.fromEntries(Object.entries(toolkit).filter(([name]) => name in main));
  expect(shared).toHaveProperty('defineConcern');
  for (const [name, value] of Object.entries(shared)) expect(Reflect.get(main, name), name).toBe(value);
});
