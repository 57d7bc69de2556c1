import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  concernIndexes,
  createRow,
  resolveSlug,
  restore,
  scoped,
  slugColumn,
  slugHistoryTable,
  softDelete,
  softDeleteColumns,
  tenantColumn,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';

const history = slugHistoryTable();
const slugged = (name, options) =>
  pgTable(
    name,
    {
      id: integer('id').primaryKey(),
      name: text('name'),
      ...slugColumn(options),
      ...tenantColumn(),
      ...softDeleteColumns(),
    },
    (t) => concernIndexes(t),
  );
const plain = slugged('plain', { unique: ['live', 'global'] });
const kept = slugged('kept', { unique: ['live', 'global'], history });

describeServer('slugs that are unique among the live rows of all tenants', () => {
  const t = useServer({ history, plain, kept });
  const dbOf = (id) => scoped(t.db, { tenant: id % 3 });

  test.each([
    ['without history', plain],
    ['with history', kept],
  ])('restores and creates that want one slug all succeed, %s', async (_, table) => {
    const create = (id) => createRow(dbOf(id), table, { id, name: 'Go' });
    for (let id = 0; id < 24; id += 2) await softDelete(dbOf(id), table, await create(id));
    const rows = (await race(24, (id) => (id % 2 ? create(id) : restore(dbOf(id), table, { id })))).flat();
    expect(new Set(rows.map(({ slug }) => slug)).size).toBe(24);
    for (const { id, slug } of rows)
      expect(await resolveSlug(t.db, table, slug)).toMatchObject({ row: { id }, moved: false });
  });
});
