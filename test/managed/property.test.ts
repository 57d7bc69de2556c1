import { eq, inArray, sql } from 'drizzle-orm';
import { bigint, integer, pgTable, text } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => ({ id: integer('id').primaryKey() });
const auditLog = c.auditTable();
const slugHistory = c.slugHistoryTable();
const folders = pgTable('folders', {
  ...id(),
  ...c.tenantColumn(),
  ...c.counterColumn(),
  ...c.softDeleteColumns({ cascade: () => [items.folderId] }),
});
const items = pgTable(
  'items',
  {
    ...id(),
    folderId: integer('folder_id').references(() => folders.id),
    title: c.normalized(text('title').notNull(), 'squish'),
    views: bigint('views', { mode: 'number' }).notNull().default(0),
    ...c.tenantColumn(),
    ...c.actorColumns(),
    ...c.positionColumn({ scope: 'folderId' }),
    ...c.sequenceColumns({ prefix: 'N' }),
    ...c.slugColumn({ from: 'title', history: slugHistory, regenerate: true }),
    ...c.softDeleteColumns(),
    ...c.stateColumn({ states: ['open', 'paid'], stamps: ['paid'] }),
    ...c.versionColumn(),
  },
  (t) => c.concernIndexes(t),
);
const steps = pgTable('steps', { ...id(), ...c.positionColumn() }, (t) => c.concernIndexes(t));
c.withCounter(items, 'folderId', folders.count);
c.withAudit(items, auditLog);

let heard = [];
c.withHooks(items, {
  validateUpdate: ({ title }) => (title === 'bad' ? [{ field: 'title', message: 'is bad' }] : []),
  afterChange: ({ event, rows }) => heard.push([event, rows.map((row) => row.id).sort()]),
});

const schema = { folders, items, steps, auditLog, slugHistory };
const t = useDatabase(schema);

const key = fc.integer({ min: 1, max: 6 });
const ids = fc.uniqueArray(key, { minLength: 1, maxLength: 3 });
const fields = {
  title: fc.constantFrom('One', ' One ', 'Two', 'bad'),
  folderId: fc.constantFrom(1, 2, null),
  position: fc.integer({ min: 1, max: 3 }),
  state: fc.constantFrom('open', 'paid'),
};
const row = fc.record({ id: key, ...fields }, { requiredKeys: ['id', 'title'] });
const changes = fc
  .record({ ...fields, views: fc.constant(sql`${items.views} + 1`) }, { requiredKeys: [] })
  .filter((set) => Object.keys(set).length > 0);
const deletable = fc.constantFrom(items, folders);
const exists = async (db, { id }) => (await c.unscoped(db).$count(items, eq(items.id, id))) > 0;

/** Each write, as a builder and as a helper. */
const write = fc.oneof(
  fc.uniqueArray(row, { minLength: 1, maxLength: 2, selector: ({ id }) => id }).map((rows) => ({
    builder: (db) => db.insert(items).values(rows).returning(),
    helper: (db) => c.createRows(db, items, rows),
  })),
  row.map((values) => ({
    builder: (db) => db.insert(items).values(values).onConflictDoNothing({ target: items.id }).returning(),
    helper: async (db) => ((await exists(db, values)) ? [] : c.createRows(db, items, [values])),
  })),
  row
    .filter(({ title }) => title !== 'bad')
    .map((values) => ({
      builder: (db) =>
        db
          .insert(items)
          .values(values)
          .onConflictDoUpdate({ target: items.id, set: { title: sql`excluded.title` } })
          .returning(),
      helper: async (db) =>
        (await exists(db, values))
          ? c.updateRows(db, items, eq(items.id, values.id), { title: values.title })
          : c.createRows(db, items, [values]),
    })),
  fc.tuple(ids, changes).map(([among, set]) => ({
    builder: (db) => db.update(items).set(set).where(inArray(items.id, among)).returning(),
    helper: (db) => c.updateRows(db, items, inArray(items.id, among), set),
  })),
  fc.tuple(deletable, ids).map(([table, among]) => ({
    builder: (db) => db.delete(table).where(inArray(table.id, among)).returning(),
    helper: (db) => c.softDelete(db, table, inArray(table.id, among)),
  })),
  fc.tuple(deletable, ids, fc.boolean()).map(([table, among, marks]) => ({
    builder: (db) =>
      db
        .update(table)
        .set({ deletedAt: marks ? sql`clock_timestamp()` : null })
        .where(inArray(table.id, among))
        .returning(),
    helper: (db) => (marks ? c.softDelete : c.restore)(db, table, inArray(table.id, among)),
  })),
  ids.map((among) => ({
    builder: (db) => db.delete(steps).where(inArray(steps.id, among)).returning(),
    helper: (db) => c.hardDelete(db, steps, inArray(steps.id, among)),
  })),
);

/** No two runs have the same times. */
const timeless = (value) => JSON.stringify(value).replace(/\d{4}-\d\d-\d\d[T ][\d:.+Z-]+/g, 'time');

async function outcomeOf(writes, way, db) {
  await t.reset();
  const scope = c.scoped(t.db, { tenant: 'acme' });
  await c.createRows(scope, folders, [{ id: 1 }, { id: 2 }]);
  await c.createRows(
    scope,
    items,
    [1, 2, 3].map((id) => ({ id, title: 'One', folderId: 1 + (id % 2) })),
  );
  await c.createRows(
    scope,
    steps,
    [1, 2, 3, 4].map((id) => ({ id })),
  );
  heard = [];
  const results = [];
  for (const each of writes) {
    const result = await each[way](db).then(
      (rows) => rows.map(timeless).sort(),
      (error) => {
        if (!(error instanceof c.ConcernError)) throw error;
        return error.code;
      },
    );
    results.push(result);
  }
  const tables = {};
  // The log's entries of one write have no order among them.
  for (const [name, table] of Object.entries(schema))
    tables[name] = (await t.db.select().from(table))
      .map((row) => timeless(table === auditLog || table === slugHistory ? { ...row, id: 0 } : row))
      .sort();
  return { results, heard: [...heard], tables };
}

test('builders and helpers leave every table the same, give the same rows and run the same hooks', async () => {
  const context = { tenant: 'acme', actor: 'kit' };
  await fc.assert(
    fc.asyncProperty(fc.array(write, { minLength: 10, maxLength: 10 }), async (writes) => {
      const expected = await outcomeOf(writes, 'helper', c.scoped(t.db, context));
      expect(await outcomeOf(writes, 'builder', c.managed(t.db, context))).toEqual(expected);
    }),
    { seed: 14, numRuns: 4, endOnFailure: true },
  );
});
