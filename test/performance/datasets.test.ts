import { getTableName } from 'drizzle-orm';
import { expect, test } from 'vitest';
import { cases } from '../../bench/cases/index.js';

test("the benchmark's cases share one database, so no two of their datasets have the same name", () => {
  const datasets = new Set(Object.values(cases).flatMap((each) => each.datasets));
  const names = [...datasets].map(({ table }) => getTableName(table));
  expect(names.filter((name, index) => names.indexOf(name) < index)).toEqual([]);
  expect(names).toContain('posts');
});
