import type { SQL } from 'drizzle-orm';
import { sql } from 'drizzle-orm';
import type { Subject } from '../../toolkit/index.js';
import { allOf, keysOf, modelOf, scopedSql } from '../../toolkit/index.js';
import { deleted, softDeletion } from './concern.js';
import { epoch, parentsOf } from './family.js';

/**
 * Soft-deleted by itself, and not by a parent's cascade: what a trash page lists. A query that holds it is free of the
 * table's soft-delete scope. It reads the parents, so it has no `.matches`.
 *
 * @example db.select().from(comments).where(deletedDirectly(comments));
 */
export function deletedDirectly<T extends object>(t: Subject<T, 'softDelete'>): SQL<boolean> {
  const { deletedAt } = softDeletion.on(t).columns;
  const model = modelOf(deletedAt);
  // `t` may be an alias. The columns of a foreign key belong to the table itself.
  const { table } = modelOf(keysOf(model.table).foreign[0]?.reference().columns[0] ?? model.table);
  const apart = parentsOf(table).map(([{ from, to }, parent]) => {
    const names = sql.raw([...to, ''].map((_, index) => `"~${index}"`).join());
    const theirs = sql.join([...parent.model.columnsAt(to), epoch(parent.deletedAt)], sql`, `);
    // It only compares dates, within the row's own tenant, so it needs no scope.
    const parents = scopedSql(() => sql`select ${theirs} from ${parent.model.table}`);
    const own = sql.join([...model.columnsAt(from), epoch(deletedAt)], sql`, `);
    return sql`not exists (select from (${parents}) as "~parent"(${names}) where (${names}) = (${own}))`;
  });
  return sql`${allOf(deleted(t), ...apart)}`;
}
