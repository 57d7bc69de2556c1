import { bigserial, pgTable, text, varchar } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { modelOf } from '../../../src/core/concern/model.js';
import {
  backfillSlugs,
  concernIndexes,
  idColumn,
  slugColumn,
  softDeleteColumns,
  timestampColumns,
} from '../../../src/index.js';
import { migration, useDatabase } from '../../support/database.js';

const legacy = pgTable('legacy', {
  id: bigserial('id', { mode: 'bigint' }).primaryKey(),
  name: text('name'),
  ...slugColumn({ column: varchar('slug', { length: 20 }) }),
  ...softDeleteColumns(),
  ...timestampColumns(),
});
const t = useDatabase({ legacy });

const rows = () => t.db.select().from(legacy).orderBy(legacy.id);
const slugs = async () => (await rows()).map((row) => row.slug);
const diagnose = () => {
  const concern = modelOf(legacy).concerns.find(({ name }) => name === 'slug');
  return concern.definition.diagnose(concern, t.db);
};

test('fills blanks in key order, before there is a unique index, and leaves all else alone', async () => {
  const updatedAt = new Date('2020-01-01T00:00:00Z');
  const given = [null, '', 'a-2', '  ', 'Odd Slug', ''];
  await t.db
    .insert(legacy)
    .values(given.map((slug, index) => ({ name: 'A', slug, updatedAt, deletedAt: index === 1 ? updatedAt : null })));
  expect(await diagnose()).toMatchObject([{ code: 'blank_slug', problem: '4 rows have a blank slug.' }]);
  expect(await backfillSlugs(t.db, legacy)).toBe(4);
  expect(await slugs()).toEqual(['a', 'a-3', 'a-2', 'a-4', 'Odd Slug', 'a-5']);
  expect((await rows()).map((row) => row.updatedAt)).toEqual(given.map(() => updatedAt));
  expect(await diagnose()).toEqual([]);
  expect(await backfillSlugs(t.db, legacy)).toBe(0);
});

test('reports progress, stops, and goes on in a second run', async () => {
  await t.db
    .insert(legacy)
    .values(Array.from({ length: 12 }, (_, index) => ({ id: 9007199254740990n + BigInt(index), name: 'A' })));
  const stop = new AbortController();
  expect(await backfillSlugs(t.db, legacy, { batchSize: 2, signal: stop.signal, onProgress: () => stop.abort() })).toBe(
    2,
  );
  const progress = [];
  await backfillSlugs(t.db, legacy, { batchSize: 4, onProgress: ({ done }) => progress.push(done) });
  expect(progress).toEqual([4, 8, 10]);
  expect(await slugs()).toEqual(['a', ...Array.from({ length: 11 }, (_, index) => `a-${index + 2}`)]);
});

test('adopting a column needs no migration', async () => {
  const column = () => varchar('slug', { length: 20 }).unique();
  const before = pgTable('posts', { ...idColumn(), name: text('name'), slug: column() });
  const after = pgTable('posts', { ...idColumn(), name: text('name'), ...slugColumn({ column: column() }) }, (t) =>
    concernIndexes(t),
  );
  expect(await migration({ before }, { after })).toEqual([]);
});
