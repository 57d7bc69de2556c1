import { type SQL, sql } from 'drizzle-orm';
import { verbatim } from '../../drizzle/builders.js';
import { castType, toText } from '../../drizzle/columns.js';
import { asMutation, type Transaction, uncached } from '../../drizzle/database.js';
import { keysOf } from '../../drizzle/tables.js';
import type { Model } from '../concern/model.js';
import type { RowChange } from '../concern/steps.js';
import type { Values } from '../types.js';
import { commas } from '../values/fragments.js';
import { unnest } from '../values/keys.js';
import { bindValues, isExpression, normalizeValues, typedValue } from '../values/values.js';

/** What tells a locked row from the others, with its types: the primary key, or else where the row is stored. */
function identityOf({ table, columns }: Model): [SQL, SQL][] {
  const { primary } = keysOf(table);
  if (primary.length > 0) return primary.map((key) => [sql`${columns[key]}`, castType(columns[key]!)]);
  return [
    [sql`${table}.tableoid`, sql`oid`],
    [sql`${table}.ctid`, sql`tid`],
  ];
}

/** The name of a column of `unnest`, out of the way of any that a caller's raw SQL may mean. */
function cell(index: number): SQL {
  return sql.raw(`"~${index}"`);
}

/** The rows of these changes, as a condition. */
export function amongChanges(model: Model, changes: readonly RowChange[]): SQL {
  const identity = identityOf(model);
  const texts = unnest(identity.map((_, index) => changes.map(({ key }) => key[index]!)));
  const typed = commas(identity.map(([, type], index) => sql`${cell(index)}::${type}`));
  const names = commas(identity.map((_, index) => cell(index)));
  return sql`(${commas(identity.map(([part]) => part))}) in (select ${typed} from ${texts} as keys(${names}))`;
}

/** Reads and locks the rows, in key order so that two calls cannot wait for each other. `set` is absent for a delete. */
export async function lockRows(
  tx: Transaction,
  model: Model,
  where: SQL | undefined,
  set?: Values,
): Promise<RowChange[]> {
  const { table, columns, concerns, liveKeys } = model;
  const identity = identityOf(model).map(([part]) => part);
  const read = concerns.flatMap(({ definition, reads, keys }) =>
    definition.references ? [...reads, ...Object.values(keys)] : [],
  );
  const previews = [...new Set([...read, ...liveKeys])].filter((key) => isExpression(set?.[key]));
  const selection = {
    before: columns,
    key: Object.fromEntries(identity.map((part, index) => [index, sql<string>`${part}::text`])),
    next: Object.fromEntries(
      previews.map((key) => [key, typedValue(columns[key]!, set?.[key]).mapWith(columns[key]!)]),
    ),
  };
  const query = tx.select(selection).from(table).where(where);
  const rows = await uncached(query.orderBy(...identity).for(set ? 'no key update' : 'update'));
  return rows.map((row): RowChange => {
    const own: Values = {};
    const next = { ...row.before, ...set, ...row.next };
    return {
      key: Object.values(row.key),
      before: row.before,
      next,
      own,
      set(values) {
        Object.assign(next, Object.assign(own, normalizeValues(model, values)));
      },
    };
  });
}

interface Batch {
  set: Values;
  keys: string[];
  changes: RowChange[];
  /** For each change, its key and then its own values. */
  texts: (string | null)[][];
}

/** Rows whose own values have the same keys share a statement. One with SQL among them gets its own. */
function batchesOf({ columns }: Model, changes: readonly RowChange[]): Iterable<Batch> {
  const batches = new Map<unknown, Batch>();
  for (const change of changes) {
    const own = Object.entries(change.own);
    const texts = own.map(([key, value]) => (isExpression(value) ? undefined : toText(verbatim(columns[key]!), value)));
    const alone = texts.includes(undefined);
    const keys = alone ? [] : Object.keys(change.own);
    const id = alone ? change : keys.join();
    const batch = batches.get(id) ?? { set: alone ? change.own : {}, keys, changes: [], texts: [] };
    batch.changes.push(change);
    batch.texts.push([...change.key, ...(alone ? [] : (texts as (string | null)[]))]);
    batches.set(id, batch);
  }
  return batches.values();
}

/** Writes `set` and each row's own values, and stores what came back in `after`. */
export async function updateLocked(
  tx: Transaction,
  model: Model,
  set: Values,
  changes: readonly RowChange[],
): Promise<void> {
  const { table, columns } = model;
  const identity = identityOf(model);
  for (const batch of batchesOf(model, changes)) {
    const cells = batch.texts[0]!.map((_, index) => batch.texts.map((texts) => texts[index] ?? null));
    const own = batch.keys.map((key, index) => [
      key,
      sql`${cell(identity.length + index)}::${castType(columns[key]!)}`,
    ]);
    const names = commas([...cells, 0].map((_, index) => cell(index)));
    const update = tx
      .update(table)
      .set(bindValues(model, { ...set, ...batch.set, ...Object.fromEntries(own) }))
      .from(sql`${unnest(cells)} with ordinality as "~"(${names})`)
      .where(
        sql.join(
          identity.map(([part, type], index) => sql`${part} = ${cell(index)}::${type}`),
          sql` and `,
        ),
      );
    const rows = await asMutation(update).returning({ ...columns, '~': sql`${cell(cells.length)}::int` });
    for (const { '~': ordinal, ...after } of rows) batch.changes[Number(ordinal) - 1]!.after = after;
  }
}
