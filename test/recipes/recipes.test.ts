import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { eq, sql } from 'drizzle-orm';
import { pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { allRows, ConfigError, createRow, createRows, scoped, softDelete, updateRows } from '../../src/index.js';
import { useDatabase } from '../support/database.js';

// The recipes are run from the page itself, so that the two cannot drift apart.
const page = readFileSync(new URL('../../docs/writing-concerns.md', import.meta.url), 'utf8');
const folder = new URL(`./.page-${process.pid}/`, import.meta.url);
mkdirSync(folder, { recursive: true });
writeFileSync(
  new URL('recipes.ts', folder),
  [...page.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code).join('\n'),
);
const {
  descriptionColumn,
  events,
  isLive,
  release,
  talks,
  withTracking,
  countFeatured,
  feature,
  findFeatured,
  stories,
} = await import(new URL('recipes.ts', folder).href).finally(() => rmSync(folder, { recursive: true }));

const t = useDatabase({ talks, events, stories });
const MAY = new Date('2020-05-01T00:00:00Z');

test('a boolean and a timestamp stay in step, whichever is written', async () => {
  const rows = await createRows(t.db, talks, [{ title: 'a' }, { title: 'b', live: true }, { title: 'c', liveAt: MAY }]);
  expect(rows).toMatchObject([
    { live: false, liveAt: null },
    { live: true, liveAt: expect.any(Date) },
    { live: true, liveAt: MAY },
  ]);
  expect(rows.map(isLive(talks).matches)).toEqual([false, true, true]);
  expect(await release(t.db, talks, allRows)).toMatchObject([{ title: 'a', live: true, liveAt: expect.any(Date) }]);
  expect(await updateRows(t.db, talks, rows[2], { live: true })).toMatchObject([{ liveAt: MAY }]);
  expect(await updateRows(t.db, talks, rows[2], { liveAt: null })).toMatchObject([{ live: false }]);
  expect(await t.db.$count(talks, isLive(talks))).toBe(2);
});

test('a description follows each of its columns', async () => {
  const rows = await createRows(t.db, talks, [{ title: 'Locks', speaker: 'Kit' }, { title: 'Keys' }]);
  expect(rows.map((row) => row.summary)).toEqual(['Locks · Kit', 'Keys']);
  const updated = await updateRows(t.db, talks, allRows, { title: sql`upper(title)` });
  expect(updated.map((row) => row.summary)).toEqual(['LOCKS · Kit', 'KEYS']);
  expect(() => descriptionColumn()).toThrow('descriptionColumn: from must name at least one column.');
});

test('events are written with the call, and undone with it', async () => {
  const talk = await createRow(t.db, talks, { title: 'a' });
  await release(t.db, talks, talk);
  await expect(t.db.transaction((tx) => softDelete(tx, talks, talk).then(() => tx.rollback()))).rejects.toThrow(
    'Rollback',
  );
  expect(await t.db.select().from(events).orderBy(events.id)).toEqual([
    { id: 1, subject: 'talks/1', name: 'create' },
    { id: 2, subject: 'talks/1', name: 'release' },
  ]);
  expect(() => withTracking(pgTable('keyless', { a: text() }))).toThrow(ConfigError);
});

test('a verb and its finders keep to the tenant and to live rows', async () => {
  const [ours, theirs] = ['acme', 'other'].map((tenant) => scoped(t.db, { tenant }));
  const [first, second, later] = await createRows(ours, stories, [{}, {}, {}]);
  const foreign = await createRow(theirs, stories, {});
  expect(await feature(ours, stories, [first, foreign], { at: MAY })).toMatchObject([
    { id: first.id, featuredAt: MAY },
  ]);
  await feature(ours, stories, later, { at: new Date('2999-01-01T00:00:00Z') });
  expect(await feature(ours, stories, [first, second], { returning: false })).toBe(1);
  expect(await findFeatured(theirs, stories)).toBeUndefined();
  await theirs.update(stories).set(feature.values(stories));

  expect(await findFeatured(ours, stories)).toMatchObject({ id: second.id });
  expect(await findFeatured(ours, stories, { where: sql`true or ${eq(stories.id, foreign.id)}` })).toMatchObject({
    id: second.id,
  });
  await softDelete(ours, stories, second);
  expect(await findFeatured(ours, stories)).toMatchObject({ id: first.id });
  expect(await findFeatured(ours, stories, { withDeleted: true })).toMatchObject({ id: second.id });
  expect(await Promise.all([ours, theirs, t.db].map((db) => countFeatured(db, stories)))).toEqual([1, 1, 2]);
  expect(await countFeatured(ours, stories, { withDeleted: true })).toBe(2);
});
