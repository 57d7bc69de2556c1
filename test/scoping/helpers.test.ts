import { count, eq, gt, inArray, sql } from 'drizzle-orm';
import { integer, pgTable, QueryBuilder, text } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import {
  allRows,
  concernIndexes,
  consumeSecret,
  createRow,
  defineList,
  findBySecret,
  findBySlug,
  hardDelete,
  inBatches,
  issueSecret,
  moveToBottom,
  nextSlug,
  positionColumn,
  purgeDeleted,
  ScopeError,
  scoped,
  secretColumn,
  slugColumn,
  softDelete,
  softDeleteColumns,
  TargetError,
  tagCounts,
  tagsColumn,
  tenantColumn,
  updateRows,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { drizzleHas } from '../support/features.js';
import { blog, ids, labels, posts, seed, sortedIds, tables } from './schema.js';

const cards = pgTable(
  'cards',
  {
    id: integer('id').primaryKey(),
    name: text('name').notNull(),
    ...slugColumn(),
    ...tagsColumn(),
    ...secretColumn(),
    ...positionColumn(),
    ...softDeleteColumns(),
    ...tenantColumn(),
  },
  (t) => concernIndexes(t),
);

const t = useDatabase({ blog, ...tables, cards });
let db: typeof t.db;

beforeEach(async () => {
  await seed(t.db);
  db = scoped(t.db, { tenant: 'a' });
  for (const id of [1, 3, 4]) await createRow(db, cards, { id, name: `card ${id}`, tags: [`tag${id}`] });
});

/** Of the cards, only the first shares its id with a visible post. */
const posted = (maker = t.db) => inArray(cards.id, maker.select({ id: posts.id }).from(posts));

test("a subquery in a verb's target is scoped, whoever built it", async () => {
  for (const maker of [t.db, db, new QueryBuilder()])
    expect(ids(await updateRows(db, cards, posted(maker), { tags: [] }))).toEqual([1]);
  expect(ids(await moveToBottom(db, cards, posted()))).toEqual([1]);
  expect(ids(await softDelete(db, cards, posted()))).toEqual([1]);
  await softDelete(db, cards, allRows);
  expect(await purgeDeleted(db, cards, { where: posted(), dryRun: true })).toBe(1);
  expect(await purgeDeleted(db, cards, { where: posted() })).toBe(1);
  expect(await hardDelete(db, cards, posted())).toEqual([]);
  expect(sortedIds(await hardDelete(t.db, cards, posted()))).toEqual([3, 4]);
});

test("so is one in a finder's where", async () => {
  const options = { where: posted() };
  expect(await findBySlug(db, cards, 'card-1', options)).toMatchObject({ id: 1 });
  expect(await findBySlug(db, cards, 'card-4', options)).toBeUndefined();
  expect(await tagCounts(db, cards, options)).toEqual([{ tag: 'tag1', count: 1 }]);
  await expect(issueSecret(db, cards, { id: 4 }, options)).rejects.toThrow(TargetError);
  const secret = await issueSecret(db, cards, { id: 4 });
  expect(await findBySecret(db, cards, secret, options)).toBeUndefined();
  expect(await consumeSecret(db, cards, secret, options)).toBeUndefined();
});

test('and one in a value', async () => {
  const ref = sql`${t.db.select({ total: count() }).from(posts)}`;
  expect(await createRow(db, labels, { id: 9, ref })).toMatchObject({ ref: 2 });
  expect(await updateRows(db, labels, { id: 1 }, { ref })).toMatchObject([{ ref: 2 }]);
  const card = await createRow(db, cards, { id: 9, name: 'x', slug: nextSlug(cards, 'card 1') });
  expect(card.slug).toBe('card-1-2');
});

test("and one in a list's where, filters or columns", async () => {
  const total = (maker) => maker.select({ total: count().as('total') }).from(posts);
  const columns = {
    id: cards.id,
    bare: sql`${total(t.db)}`.mapWith(Number),
    nested: { named: sql`${total(t.db)}`.mapWith(Number).as('named') },
    counted: db.$count(posts),
    ...(drizzleHas.subqueryAsField && { finished: total(db).as('finished') }),
  };
  const rows = [
    { id: 1, bare: 2, nested: { named: 2 }, counted: 2, ...(drizzleHas.subqueryAsField && { finished: 2 }) },
  ];
  for (const type of ['offset', 'cursor']) {
    const list = defineList(cards, { filters: { posted: { scope: () => posted() } }, pagination: { type } });
    expect((await list(db, '', { where: posted(), columns })).rows).toEqual(rows);
    expect(ids((await list(db, 'posted=no')).rows)).toEqual([3, 4]);
  }
  const batches = [];
  for await (const batch of inBatches(db, cards, { where: posted(), columns })) batches.push(batch);
  expect(batches).toEqual([rows]);
});

test('one that cannot be scoped is refused before anything is sent', async () => {
  const template = sql`(select count(*) from ${posts})`;
  const foreign = scoped(t.db, { tenant: 'b' }).$count(posts);
  const finished = t.db.select({ total: count() }).from(posts).as('finished');
  const calls = [template, foreign, t.db.$count(posts)].flatMap((total) => [
    () => hardDelete(db, cards, gt(total, 0)),
    () => updateRows(db, labels, eq(labels.id, 1), { ref: total }),
    () => findBySlug(db, cards, 'card-1', { where: gt(total, 0) }),
    () => defineList(cards)(db, '', { columns: { total } }),
  ]);
  calls.push(() => defineList(cards)(db, '', { columns: { finished } }));
  for (const call of calls) expect(await t.record(() => expect(call()).rejects.toThrow(ScopeError))).toEqual([]);
});
