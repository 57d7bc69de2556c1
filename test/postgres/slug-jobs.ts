import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { concernIndexes, createRow, createRows, idColumn, slugColumn, updateRows } from '../../src/index.js';
import type { Database } from '../support/drivers.js';

export const posts = pgTable(
  'posts',
  {
    ...idColumn({ type: 'identity' }),
    site: integer('site').notNull().default(0),
    name: text('name'),
    ...slugColumn(),
  },
  (t) => concernIndexes(t),
);

/** Twenty jobs in a row make 24 rows, all of which ask for "go" or one of its siblings. */
export async function mixedJob(db: Database, table: typeof posts, index: number, site = 0): Promise<unknown> {
  const create = (name: string): Promise<{ id: number }> => createRow(db, table, { name, site });
  if (index % 20 === 0) return createRows(db, table, Array(5).fill({ name: 'Go', site }));
  if (index % 20 === 1) return updateRows(db, table, await create(`Draft ${index}`), { name: 'Go' });
  return create(index % 20 === 2 ? `Go ${index}` : 'Go');
}
