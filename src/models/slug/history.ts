import { eq, type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { RowChange, Statement, Transaction, Values } from '../../toolkit/index.js';
import {
  allOf,
  amongTexts,
  ConflictError,
  codecOf,
  flatSql,
  isBlank,
  keysOf,
  resolveTarget,
  textArray,
  uncached,
} from '../../toolkit/index.js';
import { type SlugHistoryTable, slugHistory } from './history-table.js';
import { holders, isHolder, type Slugged, scopeKeys } from './options.js';
import { currentOwner, hasSlug, listPlaces, type Scope, scopeReader } from './places.js';

/** The keys of the primary key, by which history and the backfill tell rows apart. */
export function primaryKeyOf(self: Slugged): string[] {
  const { primary } = keysOf(self.table);
  return primary.length > 0 ? primary : self.refuse('needs a primary key for history and backfills. Add idColumn().');
}

export function arrayOf(values: readonly SQLWrapper[]): SQL {
  return sql`array[${flatSql.commas(values.map((value) => sql`${value}::text`))}]::text[]`;
}

/** The table's row has this key from history. */
export function hasKey(self: Slugged, rowKey: SQLWrapper): SQL {
  const parts = self.model
    .columnsAt(primaryKeyOf(self))
    .map((column, index) => sql`${column} = (${rowKey})[${sql.raw(`${index + 1}`)}]::${codecOf(column).type}`);
  return allOf(...parts)!;
}

export function entriesOf(self: Slugged, history: SlugHistoryTable, keys: readonly (readonly string[])[]): SQL {
  const list = textArray(keys.map(codecOf(history.rowKey).toText) as string[]);
  return sql`${eq(history.tableName, self.model.qualifiedName)} and ${history.rowKey} in (select key::text[] from unnest(${list}) as key)`;
}

/** The table's row is the one for which history holds the slug. An entry whose row is gone holds nothing. */
export function formerOwner(self: Slugged, history: SlugHistoryTable, scope: Scope, slug: SQL): SQL {
  // A name that the statistics have not seen would look rare enough to read all of its entries, by the wrong index.
  const entry = sql`${history.tableName} = (select ${self.model.qualifiedName}::text) and ${history.scope} = ${arrayOf(scope.values)} and ${history.slug} = ${slug}`;
  return hasKey(self, sql`(select ${history.rowKey} from ${history} where ${entry})`);
}

/** Enters the slugs that these rows have now. It returns a row for each that history holds for them afterwards. */
function enter(
  tx: Transaction,
  self: Slugged,
  history: SlugHistoryTable,
  rows: SQL | undefined,
): SQLWrapper & PromiseLike<unknown> {
  const { table, columns } = self;
  const scope = arrayOf(self.model.columnsAt(scopeKeys(self)));
  const rowKey = arrayOf(self.model.columnsAt(primaryKeyOf(self)));
  const inherited = slugHistory.inheritedTenant(self.model);
  const [tenant = inherited?.of(self.model.columnsAt(inherited.keys)) ?? sql`null`] = self.model.columnsAt(
    self.model.partitionKeys,
  );
  const insert = tx
    .insert(history)
    .select(
      sql`select ${self.model.qualifiedName}::text, ${scope}, ${columns.slug}, ${rowKey}, ${tenant}::text, statement_timestamp() from ${table} where ${allOf(rows, hasSlug(self), holders(self))}`,
    )
    .onConflictDoUpdate({
      target: [history.tableName, history.scope, history.slug],
      set: { rowKey: sql`excluded.row_key`, tenant: sql`excluded.tenant` },
      setWhere: sql`${history.rowKey} = excluded.row_key or not exists (select from ${table} where ${allOf(hasKey(self, history.rowKey), holders(self))} offset 0)`,
    });
  return insert.returning({ one: sql`1` });
}

/** Before a change: rows from before the history, or from ordinary inserts, have no entry yet. */
export async function keepSlugs(tx: Transaction, self: Slugged, changes: readonly RowChange[]): Promise<void> {
  const { history } = self.options;
  if (!history || changes.length === 0) return;
  const keys = changes.map(({ key }) => key);
  await enter(tx, self, history, amongTexts(self.model.columnsAt(primaryKeyOf(self)), keys));
}

/**
 * After a write. History's primary key decides who holds a slug, so this is right at every isolation level.
 * `retry` is for a slug that was found without a second look, and which another row may have had a moment ago.
 */
export function claimSlugs(tx: Transaction, self: Slugged, rows: readonly Values[], retry?: () => never): Statement[] {
  const { history } = self.options;
  const named = rows.filter((row) => !isBlank(row[self.keys.slug]) && isHolder(self, row));
  if (!history || named.length === 0) return [];
  function done(count: number): void {
    if (count === named.length) return;
    retry?.();
    throw slugTaken(self);
  }
  return [{ table: history, query: enter(tx, self, history, resolveTarget(self.model, named).where), done }];
}

/** After a restore: drops the rows' entries for slugs that other rows have taken, such as those restored with them. */
export function yieldSlugs(tx: Transaction, self: Slugged, changes: readonly RowChange[]): Statement[] {
  const { history } = self.options;
  if (!history || changes.length === 0) return [];
  const values = self.model.columnsAt(scopeKeys(self));
  const rows = allOf(sql`${arrayOf(values)} = ${history.scope}`, sql`not (${hasKey(self, history.rowKey)})`);
  const taken = sql`exists (select ${currentOwner(self, { values, rows }, sql`${history.slug}`)})`;
  const keys = changes.map(({ key }) => key);
  return [{ table: history, query: tx.delete(history).where(allOf(entriesOf(self, history, keys), taken)) }];
}

export function slugTaken(self: Slugged): ConflictError {
  const fields = [...scopeKeys(self), self.keys.slug];
  return new ConflictError(`${fields.join(', ')} is already taken`, { fields });
}

/** Lets entries follow rows whose primary key has changed. */
export function followKeys(tx: Transaction, self: Slugged, changes: readonly RowChange[]): Statement[] {
  const { history } = self.options;
  if (!history) return [];
  const keys = primaryKeyOf(self);
  return changes.flatMap(({ key, before, after }) => {
    if (keys.every((name) => String(before[name]) === String(after![name]))) return [];
    const rowKey = arrayOf(keys.map((name) => codecOf(self.model.columns[name]!).toSql(after![name])));
    return {
      table: history,
      query: tx
        .update(history)
        .set({ rowKey })
        .where(entriesOf(self, history, [key])),
    };
  });
}

/** The entry is one of this row's in the scope, and no row uses its slug. */
export function isFormerSlug(self: Slugged, history: SlugHistoryTable, scope: Scope, rowKey: SQL): SQL {
  // Without statistics, the planner would read the whole scope for each row. `is true` and `offset 0` keep it to lookups.
  const own = sql`${eq(history.tableName, self.model.qualifiedName)} and ${history.rowKey} = ${rowKey}::text[] and (${history.scope} = ${arrayOf(scope.values)}) is true`;
  return sql`${own} and not exists (select ${currentOwner(self, scope, sql`${history.slug}`)} offset 0)`;
}

export async function freeSlugs(tx: Transaction, self: Slugged, changes: readonly RowChange[]): Promise<void> {
  const { history } = self.options;
  const keys = changes.map(({ key }) => key);
  if (history) await tx.delete(history).where(entriesOf(self, history, keys));
}

/** For each change, the slugs that history holds for its row in the scope that it is about to have, and no row uses. */
export async function formerSlugs(
  tx: Transaction,
  self: Slugged,
  changes: readonly RowChange[],
): Promise<{ index: number; slug: string }[]> {
  const { history } = self.options;
  if (!history || changes.length === 0) return [];
  const scopeOf = scopeReader(self);
  const keyText = codecOf(history.rowKey).toText;
  // The list carries each row's key where a slug would stand.
  const list = listPlaces(
    self,
    changes.map(({ key, next }) => ({ scope: scopeOf(next), slug: keyText(key)! })),
  );
  const former = isFormerSlug(self, history, list.scope, list.slug);
  return uncached(tx.select({ index: list.index, slug: history.slug }).from(list.from).innerJoin(history, former));
}
