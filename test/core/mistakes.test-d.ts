import * as c from 'drizzle-concerns';
import { sql } from 'drizzle-orm';
import { alias, bigint, integer, type PgTable, pgTable, type TableConfig, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';

declare const db: c.Database;
const own = { ...c.idColumn(), title: text().notNull(), teamId: integer() };
const row = { title: 'a' };
const one = { id: 'a' };

test('a from or a scope that names no column is an error wherever the table is written to', () => {
  const from = pgTable('t', { ...own, ...c.slugColumn({ from: 'titel' }) });
  // @ts-expect-error
  c.createRow(db, from, row);
  // @ts-expect-error
  c.createRows(db, from, [row]);
  // @ts-expect-error
  c.updateRows(db, from, one, row);
  // @ts-expect-error
  c.findBySlug(db, from, 'a');

  const among = pgTable('t', { ...own, ...c.slugColumn({ from: ['title', 'teamid'] }) });
  const built = pgTable('t', {
    ...own,
    ...c.slugColumn({ from: { fields: ['titel'], build: (row) => `${row.titel}` } }),
  });
  const slug = pgTable('t', { ...own, ...c.slugColumn({ from: 'title', scope: 'team' }) });
  const position = pgTable('t', { ...own, ...c.positionColumn({ scope: 'team' }) });
  const rank = pgTable('t', { ...own, ...c.rankColumn({ scope: ['teamId', 'lane'] }) });
  const sequence = pgTable('t', { ...own, ...c.sequenceColumns({ scope: 'team' }) });
  const search = pgTable('t', { ...own, ...c.searchColumn({ from: ['titel'] }) });
  const weighted = pgTable('t', { ...own, ...c.searchColumn({ from: { title: 'A', bdy: 'B' } }) });
  // @ts-expect-error
  c.createRow(db, among, row);
  // @ts-expect-error
  c.createRow(db, built, row);
  // @ts-expect-error
  c.createRow(db, slug, row);
  // @ts-expect-error
  c.createRow(db, position, row);
  // @ts-expect-error
  c.createRow(db, rank, row);
  // @ts-expect-error
  c.createRow(db, sequence, row);
  // @ts-expect-error
  c.createRow(db, search, row);
  // @ts-expect-error
  c.createRow(db, weighted, row);
});

test('keys that are right pass, and so do those that the types cannot know', () => {
  const right = pgTable('t', {
    ...own,
    ...c.slugColumn({ from: { fields: ['title', 'id'], build: (row) => `${row.title}` }, scope: ['teamId'] }),
    ...c.positionColumn({ scope: 'teamId' }),
    ...c.sequenceColumns({ scope: [] }),
    ...c.searchColumn({ from: { title: 'A' } }),
  });
  c.createRow(db, right, row);
  c.moveToTop(db, right, one);
  c.byPosition(alias(right, 'other'));
  c.byPosition(right.position);

  const make = (from: 'title' | 'name', keys: string[], scope: string | undefined, options: c.SequenceOptions) =>
    pgTable('t', {
      ...own,
      ...c.slugColumn({ from }),
      ...c.searchColumn({ from: keys }),
      ...c.rankColumn({ scope }),
      ...c.sequenceColumns(options),
    });
  c.createRow(db, make('title', [], undefined, {}), row);
  c.createRow(db, pgTable('t', { ...own, ...c.slugColumn<'slug'>({ from: 'title' }) }), row);
});

const posts = pgTable('posts', { ...own, ...c.counterColumn({ key: 'likes' }), ...c.publishColumns() });

test('a value for a counter is an error', () => {
  // @ts-expect-error
  c.createRow(db, posts, { title: 'a', likes: 5 });
  // @ts-expect-error
  c.createRows(db, posts, [row, { title: 'a', likes: 5 }]);
  // @ts-expect-error
  c.updateRows(db, posts, one, { likes: 0 });
  // @ts-expect-error
  c.updateRows(db, posts, one, { ...row, likes: sql`1` });
  // @ts-expect-error
  c.upsertRows(db, posts, [{ title: 'a', likes: 5 }], { on: 'id' });
  // @ts-expect-error
  c.findOrCreateRow(db, posts, { title: 'a', likes: 5 }, { on: 'id' });
  // @ts-expect-error
  c.updateEach(db, posts, [{ id: 'a', likes: 5 }]);
  // @ts-expect-error: the other columns are checked as before
  c.createRow(db, posts, { likes: 0 });
  // @ts-expect-error
  c.updateRows(db, posts, one, { titel: 'a' });
});

test('a start at 0 passes, and so does a value whose type only allows a count', async () => {
  const given: typeof posts.$inferInsert = row;
  expectTypeOf(await c.createRow(db, posts, { title: 'a', likes: 0 })).toEqualTypeOf<typeof posts.$inferSelect>();
  c.createRow(db, posts, given);
  c.upsertRows(db, posts, [given], { on: 'id' });
  c.findOrCreateRow(db, posts, given, { on: 'id' });
  c.updateEach(db, posts, [{ id: 'a', title: 'b' }]);
  c.createRows(db, posts, [{ ...given, title: 'b' }]);
  c.updateRows(db, posts, one, given as c.Changes<typeof posts>);
  c.updateRows(db, posts, one, { ...c.publish.values(posts), likes: undefined });
});

test('a new row takes a count that may be 0', () => {
  const likes = 0 as number;
  c.createRow(db, posts, { title: 'a', likes });
  c.createRows(db, posts, [{ title: 'a', likes: likes || undefined }]);
  c.upsertRows(db, posts, [{ title: 'a', likes }], { on: 'id' });
  const bare = pgTable('bare', { ...c.idColumn(), ...c.counterColumn() });
  const start = { count: 0 };
  c.createRow(db, bare, start);
  const big = pgTable('big', { ...c.idColumn(), ...c.counterColumn({ column: bigint({ mode: 'bigint' }) }) });
  c.createRow(db, big, { count: BigInt(0) });
  // @ts-expect-error
  c.createRow(db, posts, { title: 'a', likes: 0n });
  // @ts-expect-error
  c.updateRows(db, posts, one, { likes });
});

test('options of any released type pass', () => {
  const make = (
    slug: c.SlugOptions,
    search: c.SearchOptions,
    position: c.PositionOptions<true>,
    weights: Record<string, 'A' | 'B'>,
    loose: ReturnType<typeof JSON.parse>,
  ) => {
    const from = loose ? 'title' : ['title', 'id'];
    const source = loose ? 'title' : { fields: ['title'], build: () => 'a' };
    const options = { from: 'title', scope: ['teamId'] };
    const all = { ...own, ...c.slugColumn(slug), ...c.searchColumn(search), ...c.positionColumn(position) };
    c.createRow(db, pgTable('t', all), row);
    c.createRow(db, pgTable('t', { ...own, ...c.slugColumn({ from }), ...c.searchColumn({ from }) }), row);
    c.createRow(db, pgTable('t', { ...own, ...c.slugColumn({ from: source }) }), row);
    c.createRow(db, pgTable('t', { ...own, ...c.slugColumn(options), ...c.searchColumn({ from: weights }) }), row);
    c.createRow(db, pgTable('t', { ...own, ...c.slugColumn({ from: loose, scope: loose }) }), row);
    c.createRow(
      db,
      pgTable('t', { ...own, ...c.searchColumn({ from: loose }), ...c.rankColumn({ scope: loose }) }),
      row,
    );
  };
  const generic = <TKey extends keyof typeof own>(from: TKey) =>
    pgTable('t', { ...own, ...c.slugColumn({ from }), ...c.positionColumn({ scope: [from] }) });
  c.createRow(db, generic('title'), row);
  const inside = <TKey extends keyof typeof own>(from: TKey) =>
    c.createRow(db, pgTable('t', { ...own, ...c.slugColumn({ from }) }), row);
  const listed = <TKey extends string, TKeys extends string[]>(key: TKey, keys: TKeys) => {
    const table = pgTable('t', {
      ...own,
      ...c.slugColumn({ from: keys }),
      ...c.searchColumn({ from: [key] }),
      ...c.positionColumn({ scope: key }),
    });
    return [c.findBySlug(db, table, 'a'), c.byPosition(table), c.updateRows(db, table, one, row)];
  };
  return [make, inside, listed];
});

test('functions that are generic in the table still compile', () => {
  const create = <T extends PgTable>(table: T, values: c.NewRow<T>): Promise<c.RowOf<T>> =>
    c.createRow(db, table, values);
  const update = <T extends typeof posts>(table: T, target: c.Target<T>, set: c.ChangeValues<T>) =>
    c.updateRows(db, table, target, set);
  const byConfig = <T extends TableConfig>(table: PgTable<T>, rows: c.NewValues<PgTable<T>>[]) =>
    c.createRows(db, table, rows);
  const publish = <T extends PgTable>(table: c.Having<T, 'publish'>, target: c.Target<T>) =>
    c.publish(db, table, target);
  const retitle = <T extends PgTable>(table: c.Having<T, 'publish'>, set: c.ChangeValues<T>) =>
    c.updateRows<T>(db, table, c.allRows, set);
  const visible = <T extends PgTable>(table: c.Having<T, 'publish'>) => c.isPublished(table);
  const either = (table: typeof posts | typeof plain) => c.updateRows(db, table, one, row);
  const plain = pgTable('plain', own);
  expectTypeOf(create(plain, row)).resolves.toEqualTypeOf<typeof plain.$inferSelect>();
  return [update, byConfig, publish, retitle, visible, either];
});
