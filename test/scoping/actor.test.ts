import { sql } from 'drizzle-orm';
import { bigint, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  actorColumns,
  createRow,
  createRows,
  publish,
  publishColumns,
  scoped,
  updateRows,
  ValidationError,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const docs = pgTable('docs', {
  id: integer('id').primaryKey(),
  title: text('title'),
  ...actorColumns(),
  ...publishColumns(),
});
const legacy = pgTable('legacy', {
  ...actorColumns({
    createdBy: { key: 'authorId', column: bigint('author_id', { mode: 'number' }).notNull() },
    updatedBy: { name: 'editor' },
  }),
});

const t = useDatabase({ docs, legacy });
const as = (actor) => scoped(t.db, { actor });
const actors = (rows) => [rows].flat().map((row) => `${row.createdBy} ${row.updatedBy}`);

test('helpers take the actor from their option, in one statement', async () => {
  const statements = await t.record(async () => {
    expect(actors(await createRow(t.db, docs, { id: 1 }, { actor: 'kit' }))).toEqual(['kit kit']);
    expect(actors(await updateRows(t.db, docs, { id: 1 }, { title: 'x' }, { actor: 7 }))).toEqual(['kit 7']);
    expect(actors(await publish(t.db, docs, { id: 1 }, { actor: 'sam' }))).toEqual(['kit sam']);
  });
  expect(statements).toHaveLength(3);
});

test('helpers take it from a scoped database, and the option comes first', async () => {
  expect(actors(await createRows(as('kit'), docs, [{ id: 1 }, { id: 2 }]))).toEqual(['kit kit', 'kit kit']);
  expect(actors(await publish(as('sam'), docs, { id: 1 }))).toEqual(['kit sam']);
  expect(actors(await publish(as('sam'), docs, { id: 2 }, { actor: 'ada' }))).toEqual(['kit ada']);
  expect(actors(await createRow(scoped(as('kit'), { actor: 'ada' }), docs, { id: 3 }))).toEqual(['ada ada']);
  expect(actors(await createRow(scoped(as('kit'), { actor: undefined }), docs, { id: 4 }))).toEqual(['kit kit']);
});

test('ordinary inserts, updates and upserts take it from a scoped database', async () => {
  const upsert = (db, values, set) =>
    db.insert(docs).values(values).onConflictDoUpdate({ target: docs.id, set }).returning();
  expect(actors(await as('kit').insert(docs).values({ id: 1 }).returning())).toEqual(['kit kit']);
  expect(actors(await as('sam').transaction((tx) => tx.update(docs).set({ title: 'x' }).returning()))).toEqual([
    'kit sam',
  ]);
  expect(actors(await upsert(as('ada'), [{ id: 1 }, { id: 2 }], { title: 'y' }))).toEqual(['kit ada', 'ada ada']);
  const copied = await upsert(as('ada'), { id: 1, updatedBy: 'import' }, { updatedBy: sql`excluded.updated_by` });
  expect(actors(copied)).toEqual(['kit import']);
});

test("the caller's own values are kept", async () => {
  expect(actors(await createRow(as('kit'), docs, { id: 1, createdBy: 'import' }))).toEqual(['import kit']);
  expect(actors(await as('kit').insert(docs).values({ id: 2, createdBy: null }).returning())).toEqual(['null kit']);
  expect(actors(await updateRows(as('kit'), docs, { id: 1 }, { updatedBy: 'sam' }))).toEqual(['import sam']);
});

test('with no actor the columns are left alone, and null clears updatedBy', async () => {
  expect(actors(await createRow(t.db, docs, { id: 1 }))).toEqual(['null null']);
  await updateRows(as('kit'), docs, { id: 1 }, { title: 'x' });
  expect(actors(await as(undefined).update(docs).set({ title: 'y' }).returning())).toEqual(['null kit']);
  expect(actors(await updateRows(as('kit'), docs, { id: 1 }, { title: 'z' }, { actor: null }))).toEqual(['null null']);
});

test('an adopted column gets the actor in its own type, or nothing is written', async () => {
  expect(await createRow(as('7'), legacy, {})).toEqual({ authorId: 7, updatedBy: '7' });
  await expect(createRow(as('kit'), legacy, {})).rejects.toThrow(ValidationError);
  await expect(async () => await as('kit').insert(legacy).values({})).rejects.toThrow(
    'authorId cannot hold this actor',
  );
  expect(await t.db.$count(legacy)).toBe(1);
});
