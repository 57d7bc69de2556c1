import { sql } from 'drizzle-orm';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { describeServer, race, throughPgBouncer, useServer } from '../support/server.js';

const counters = pgTable('counters', { value: integer().notNull() });

describeServer('race', () => {
  const t = useServer({ counters });

  test('overlaps its jobs enough for a read-then-write to lose updates', async () => {
    await t.db.insert(counters).values({ value: 0 });
    await race(64, async () => {
      const [{ value }] = await t.db.select().from(counters);
      await t.db.update(counters).set({ value: value + 1 });
    });
    const [{ value }] = await t.db.select().from(counters);
    expect(value).toBeLessThan(64);
  });

  test('gives results in order, and counts the jobs that failed', async () => {
    expect(await race(3, async (index) => [index])).toEqual([[0], [1], [2]]);
    await expect(race(20, (index) => t.db.execute(sql`select 1 / ${index % 10}::int`))).rejects.toThrow('2 of 20');
  });

  test('goes through PgBouncer when that was asked for', async () => {
    const [{ port }] = await t.query('select inet_server_port() as port');
    if (throughPgBouncer) expect(Number(new URL(t.url).port)).not.toBe(port);
    else expect(t.url).toBe(t.directUrl);
  });
});
