import { TransactionRollbackError } from 'drizzle-orm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { scoped, unscoped } from '../../src/index.js';
import { anyQuery, build } from './queries.js';
import { tables, useBlog } from './schema.js';

const t = useBlog();

const key = fc.integer({ min: 1, max: 6 });
const row = fc.record({
  ref: fc.option(key, { freq: 8 }),
  to: key,
  place: key,
  tenantId: fc.constantFrom('a', 'a', 'b'),
  deletedAt: fc.constantFrom(null, null, new Date(0)),
});
const rows = fc.array(row, { minLength: 6, maxLength: 6 });
const data = fc.record(Object.fromEntries(Object.keys(tables).map((name) => [name, rows])));

const isHidden = (table, { tenantId, deletedAt }) =>
  Boolean((table.tenantId && tenantId !== 'a') || (table.deletedAt && deletedAt));

async function load(drawn, keep) {
  for (const [name, table] of Object.entries(tables)) {
    const all = drawn[name].map((values, index) => ({ ...values, id: index + 1 })).filter((row) => keep(table, row));
    await t.db.delete(table);
    const own = all.map((values) => Object.fromEntries(Object.entries(values).filter(([key]) => key in table)));
    if (own.length > 0) await t.db.insert(table).values(own);
  }
}

const canonical = (result) => (Array.isArray(result) ? result.map((row) => JSON.stringify(row)).sort() : result);

/** The query's result. A write is rolled back, and must have left the hidden rows as they were. */
async function run(db, query) {
  if (!['update', 'delete', 'insertSelect'].includes(query.kind)) return canonical(await build(db, query));
  let result: unknown;
  const attempt = db.transaction(async (tx) => {
    const table = tables[query.table];
    const hidden = async () =>
      canonical((await unscoped(tx).select().from(table)).filter((row) => isHidden(table, row)));
    const before = await hidden();
    result = canonical(await build(tx, query));
    expect(await hidden()).toEqual(before);
    tx.rollback();
  });
  await expect(attempt).rejects.toThrow(TransactionRollbackError);
  return result;
}

test('a scoped query gives what the plain one gives once the hidden rows are gone', { timeout: 120_000 }, async () => {
  const RUNS = 10;
  const QUERIES = 20;
  let withRows = 0;
  const property = fc.asyncProperty(
    data,
    fc.array(anyQuery, { minLength: QUERIES, maxLength: QUERIES }),
    async (drawn, queries) => {
      const runAll = async (db) => {
        const results = [];
        for (const query of queries) results.push(await run(db, query));
        return results;
      };
      await load(drawn, () => true);
      // Without statistics the planner expects thousands of rows, and compiles the larger joins.
      await t.query('analyze users, posts, blog.notes, links, labels');
      const actual = await runAll(scoped(t.db, { tenant: 'a' }));
      await load(drawn, (table, values) => !isHidden(table, values));
      const expected = await runAll(t.db);
      for (const [index, query] of queries.entries())
        expect(actual[index], JSON.stringify(query)).toEqual(expected[index]);
      withRows += expected.filter((result) => result !== 0 && result.length !== 0).length;
    },
  );
  await fc.assert(property, { seed: 4, numRuns: RUNS, endOnFailure: true });
  // Empty results would agree whatever the scope did.
  expect(withRows).toBeGreaterThan((RUNS * QUERIES) / 2);
});
