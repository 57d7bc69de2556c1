import { createSeeder } from 'drizzle-concerns/testing';
import { count, eq } from 'drizzle-orm';
import { integer, pgTable, serial, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { drizzleMajor, useDatabase } from '../support/database.js';
import * as every from './schema.js';

const shelves = pgTable(
  'shelves',
  { id: integer().primaryKey().generatedAlwaysAsIdentity(), name: text().notNull(), ...c.slugColumn() },
  (t) => c.concernIndexes(t),
);
const books = pgTable('books', {
  id: serial().primaryKey(),
  shelf: integer()
    .notNull()
    .references(() => shelves.id),
});
const schema = { ...every, shelves, books };
const { everything, parts, auditLog, ranked } = every;

// There is no drizzle-seed for this release candidate.
describe.runIf(drizzleMajor === 0)('drizzle-seed with createSeeder', () => {
  const t = useDatabase(schema);
  async function fill(db, tables, count, own?) {
    const { seed } = await import('drizzle-seed');
    const seeder = createSeeder(db, tables);
    await seed(seeder.db, tables, { count }).refine(seeder.refine(own));
  }

  test('fills tables of every concern with rows that are sound, visible and can be worked on', async () => {
    const db = c.scoped(t.db, { tenant: 'a' });
    await fill(db, schema, 30);
    expect(await c.checkDatabase(t.db, schema)).toEqual([]);
    for (const [name, table] of Object.entries(schema)) expect(await db.$count(table), name).toBeGreaterThanOrEqual(30);
    expect(await db.select({ event: auditLog.event, rows: count() }).from(auditLog).groupBy(auditLog.event)).toEqual([
      { event: 'create', rows: 30 },
    ]);

    const [row] = await db.select().from(everything).where(eq(everything.position, 1));
    expect(row).toMatchObject({ slug: c.slugify(row.name), state: 'open', number: '00001', note: expect.any(String) });
    expect(await c.transition(db, everything, row, 'pay')).toHaveLength(1);
    const [last] = await db.select().from(ranked).orderBy(c.byPosition(ranked)).offset(29);
    expect(await c.moveTo(db, ranked, last, { position: 1 })).toHaveLength(1);
    expect(await c.createRow(db, parts, { wholeId: row.id })).toMatchObject({ id: 31 });
    expect(await c.createRow(db, shelves, { name: 'New' })).toMatchObject({ id: 31 });
    expect(await c.createRow(db, books, { shelf: 31 })).toMatchObject({ id: 31 });
  });

  test('keeps your own refinements, and gives equal names their own slugs', async () => {
    await fill(t.db, { shelves, books }, 3, (f) => ({
      shelves: { count: 40, columns: { name: f.default({ defaultValue: 'Same' }) }, with: { books: 2 } },
    }));
    const rows = await t.db.select().from(shelves).orderBy(shelves.id);
    expect([rows.length, rows[39].slug, await t.db.$count(books)]).toEqual([40, 'same-40', 80]);
  });

  test("takes a refinement of a concern's column, the tenant too", async () => {
    await fill(t.db, { everything }, 3, (f) => ({
      everything: {
        columns: { tenantId: f.default({ defaultValue: 'b' }), publishedAt: f.date({ maxDate: '2020-01-01' }) },
      },
    }));
    expect(await c.scoped(t.db, { tenant: 'b' }).$count(everything, c.isPublished(everything))).toBe(3);
  });

  test('refuses to make up tenants, before it writes', async () => {
    await expect(fill(t.db, schema, 3)).rejects.toThrow('everything: createSeeder needs a tenant');
    expect(t.statements).toEqual([]);
  });

  test.each([[undefined], [{}], [shelves]])('refuses what is not a schema (%#)', (bad) => {
    expect(() => createSeeder(t.db, bad)).toThrow(c.ConfigError);
  });
});
