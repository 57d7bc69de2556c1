import { isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Change, Values } from '../../toolkit/index.js';
import { allOf, codecOf, describeColumn } from '../../toolkit/index.js';
import { cascading } from './cascade.js';
import { byKeys, deleted, deletion, restoration, softDeletion } from './concern.js';
import { restoring } from './soft-delete.js';

/** The changes that an update of `deletedAt` stands for. Each reaches other rows. */
function changesFor(table: PgTable, set: Readonly<Values>, withDeleted: boolean): Change[] {
  const self = softDeletion.onTable(table);
  const column = self.columns.deletedAt;
  const { [self.keys.deletedAt]: mark, ...others } = set;
  const hasOthers = Object.keys(others).length > 0;
  const isFlag = describeColumn(column).kind === 'boolean';
  const value = codecOf(column).toSql(mark);
  // SQL may mark some rows and clear others.
  const marks = isSQLWrapper(mark) ? sql`(${value} ${sql.raw(isFlag ? 'is true' : 'is not null')})` : undefined;
  const clears = marks && sql`not ${marks}`;
  const mayMark = mark !== null && mark !== false;
  const mayClear = !mayMark || marks !== undefined;

  const withOthers = (change: Change, where: SQL | undefined): Change => ({
    ...change,
    set: { ...others, ...change.set },
    where: allOf(change.where, where),
    ...(hasOthers && { touch: true }),
  });
  const changes: Change[] = [];
  if (hasOthers && mayClear) changes.push({ event: 'update', set: others, where: clears });
  if (hasOthers && mayMark && withDeleted)
    changes.push({ event: 'update', set: others, withDeleted, where: allOf(deleted(table), marks) });
  if (mayMark) changes.push(withOthers(cascading(table, deletion, isFlag ? undefined : value), marks));
  if (mayClear) changes.push(withOthers(restoring(table), clears));
  return changes;
}

/** What a managed database runs for a delete or an update of `deletedAt`, and an upsert for a deleted match. */
export const softDeleteReplacements = {
  delete: ({ table }: { table: PgTable }): Change => cascading(table, deletion),
  update: ({ table }: { table: PgTable }, set: Readonly<Values>, reach: { withDeleted: boolean }): Change[] =>
    changesFor(table, set, reach.withDeleted),
  revive: ({ table }: { table: PgTable }): Change => byKeys(cascading(table, restoration)),
};
