import { sql } from 'drizzle-orm';
import { pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { concernIndexes, createRows, idColumn, slugColumn, slugHistoryTable } from '../../../src/index.js';
import { useDatabase } from '../../support/database.js';

const history = slugHistoryTable();
const posts = pgTable('posts', { ...idColumn(), name: text('name'), ...slugColumn({ history }) }, (t) =>
  concernIndexes(t),
);
const t = useDatabase({ history, posts }, { after: 'alter table slug_history set (autovacuum_enabled = false)' });

test("looks each slug up in a history whose statistics know only another table's entries", async () => {
  await t.query(`insert into slug_history (table_name, scope, slug, row_key)
    select 'pages', '{}', n::text, array[n::text] from generate_series(1, 3000) as n; analyze slug_history`);
  const named = (word) => Array.from({ length: 200 }, (_, n) => ({ name: `${word} ${n}` }));
  await createRows(t.db, posts, named('old'));
  const read = await t.db.transaction(async (tx) => {
    const entries = sql`sum(pg_stat_get_xact_tuples_returned(oid))`.mapWith(Number);
    const soFar = async () =>
      (await tx.select({ entries }).from(sql`pg_class where relname like 'slug_history%'`))[0].entries;
    const before = await soFar();
    await createRows(tx, posts, named('new'));
    return (await soFar()) - before;
  });
  expect(read).toBeLessThan(1000);
});
