import { sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type {
  Change,
  Changed,
  ConcernKeys,
  Database,
  Having,
  RowChange,
  Target,
  Transaction,
  Values,
  VerbOptions,
} from '../../toolkit/index.js';
import {
  allOf,
  ConfigError,
  ConflictError,
  changeRows,
  codecOf,
  flatSql,
  keysOf,
  modelOf,
  requireUnique,
  runCall,
  textArray,
  timeOf,
  uncached,
} from '../../toolkit/index.js';
import { numberRows, scopeLocks } from './numbering.js';
import type { Sequence } from './options.js';
import { checkColumns, sequences, uniqueKeysOf } from './sequence.js';

/** The last argument of `assignNumber`. */
export interface AssignNumberOptions<TTable extends PgTable = PgTable, TReturning extends boolean = boolean>
  extends VerbOptions<TReturning> {
  /** Picks the set, by the key of either column, where the table has several. */
  key?: ConcernKeys<TTable, 'sequence'>;
}

const OPTIONS = ['key', 'where', 'required', 'withDeleted', 'returning', 'actor'];

/** The changes in the order of the targets. The database matches the keys, since one key can have several texts. */
async function inOrderOf(
  tx: Transaction,
  { model }: Sequence,
  targets: readonly Readonly<Values>[],
  changes: readonly RowChange[],
): Promise<RowChange[]> {
  const { primary } = keysOf(model.table);
  const columns = model.columnsAt(primary);
  const arrays = columns.map((column, at) =>
    textArray(targets.map((row) => codecOf(column).toKeyText(row[primary[at]!]))),
  );
  const cells = flatSql.cells([...columns, 'place']);
  const same = columns.map((column, at) => sql`${column} = ${codecOf(column).fromText(cells[at]!)}`);
  const found = await uncached(
    tx
      .select(Object.fromEntries(columns.map((column, at) => [at, sql<string>`${sql`${column}`}::text`])))
      .from(sql`unnest${arrays} with ordinality as "~"${cells} join ${model.table} on ${allOf(...same)}`)
      .orderBy(cells.at(-1)!),
  );
  const byKey = new Map(changes.map((change) => [JSON.stringify(change.key), change]));
  return [...new Set([...found.flatMap((key) => byKey.get(JSON.stringify(Object.values(key))) ?? []), ...changes])];
}

/** The changes come in key order, which settles ties. Rows without a date are last. */
function byDate({ options: { date } }: Sequence, changes: readonly RowChange[]): readonly RowChange[] {
  if (!date) return changes;
  const timed = changes.map((change) => ({ change, time: timeOf(change.next[date] ?? 'infinity') }));
  return timed.sort((a, b) => a.time - b.time || 0).map(({ change }) => change);
}

function numbering(self: Sequence): Change {
  const { columns, keys } = self;
  return {
    event: 'assignNumber',
    set: {},
    writes: [keys.sequence, keys.number],
    where: sql`${columns.sequence} is null and ${columns.number} is null`,
    steps: ({ targets }) => ({
      // The scope is locked here, after the rows, since a transition holds its rows by the time that its hook runs.
      async fill(tx, changes) {
        const ordered =
          targets && changes.length > 1 ? await inOrderOf(tx, self, targets, changes) : byDate(self, changes);
        const rows = ordered.map(({ next }) => ({ ...next }));
        await numberRows(tx, self, rows);
        for (const [index, row] of rows.entries())
          ordered[index]!.set({ [keys.sequence]: row[keys.sequence], [keys.number]: row[keys.number] });
      },
    }),
  };
}

/**
 * Gives each targeted row that has no number the next one of its scope and period. An array is numbered in its order,
 * and a condition's rows by `date` and then by primary key.
 *
 * @example const [numbered] = await assignNumber(db, invoices, draft);
 */
export async function assignNumber<T extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: Having<T, 'sequence'>,
  target: Target<NoInfer<T>>,
  options?: AssignNumberOptions<NoInfer<T>, TReturning>,
): Promise<Changed<T, TReturning>> {
  // A number cannot be taken back, so a misspelt `where` must not widen the call.
  const stray = Object.keys(options ?? {}).find((name) => !OPTIONS.includes(name));
  if (stray)
    throw new ConfigError(
      `${modelOf(table).name}: assignNumber() has no option "${stray}". Use: ${OPTIONS.join(', ')}.`,
    );
  const self = sequences.onTable(table, options?.key);
  checkColumns(self);
  const unique = uniqueKeysOf(self);
  requireUnique(self, unique);
  try {
    return await changeRows<T, TReturning>(db, table, target, numbering(self), options);
  } catch (error) {
    // A lock does not renew a transaction's one snapshot, so the last number may have been stale: only a rerun helps.
    if (error instanceof ConflictError && error.fields.includes(unique.at(-1)!))
      await runCall(db, table, (tx) => scopeLocks(self).requireCurrentSnapshot(tx));
    throw error;
  }
}
