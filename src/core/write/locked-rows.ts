import { type SQL, sql } from 'drizzle-orm';
import { verbatim } from '../../drizzle/builders.js';
import { castType, storedFromText, toText } from '../../drizzle/columns.js';
import { asMutation, type Transaction, uncached } from '../../drizzle/database.js';
import { isDefaultKeyword } from '../../drizzle/sql.js';
import { keysOf } from '../../drizzle/tables.js';
import type { Model } from '../concern/model.js';
import type { RowChange } from '../concern/steps.js';
import type { Values } from '../types.js';
import { commas } from '../values/fragments.js';
import { unnest } from '../values/keys.js';
import { BATCH_BYTES } from '../values/sizes.js';
import { bindValues, isExpression, normalizeValues, typedValue } from '../values/values.js';

/** What tells a locked row from the others, with its types: the primary key, or else where the row is stored. */
export function identityOf({ table, columns }: Model): [SQL, SQL][] {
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
export function amongChanges(model: Model, changes: readonly Pick<RowChange, 'key'>[]): SQL {
  const identity = identityOf(model);
  const texts = unnest(identity.map((_, index) => changes.map(({ key }) => key[index]!)));
  const typed = commas(identity.map(([, type], index) => sql`${cell(index)}::${type}`));
  const names = commas(identity.map((_, index) => cell(index)));
  return sql`(${commas(identity.map(([part]) => part))}) in (select ${typed} from ${texts} as keys(${names}))`;
}

/** Values that the caller gives row by row. */
export interface OwnValues {
  /** By key, SQL that gives a row's own value, or the stored one where the row brings none. */
  readonly lookups: Values;
  /** Takes the lookups out of a plan's `set` again. A key that a concern has set in their place stays. */
  apartFrom(set: Values): RowValues;
}

/** What an update writes to its locked rows. */
export interface RowValues {
  /** For every row. */
  readonly set: Values;
  /** For one row each. `index` is a row's place among them. */
  readonly own?: { readonly rows: readonly Values[]; readonly index: SQL<number> };
  /** Hears of each key that a step sets for one row, and may throw. */
  admit?(key: string): void;
}

/** Those of the keys whose SQL values are worked out: the ones that concerns own or refer to. */
function previewed({ concerns }: Model, values: Values): string[] {
  return Object.keys(values).filter(
    (key) =>
      isExpression(values[key]) &&
      concerns.some(({ reads, keys }) => reads.includes(key) || Object.values(keys).includes(key)),
  );
}

/** Reads and locks the rows, in key order so that two calls cannot wait for each other. A delete has no `values`. */
export async function lockRows(
  tx: Transaction,
  model: Model,
  where: SQL | undefined,
  values?: RowValues,
): Promise<RowChange[]> {
  const { table, columns } = model;
  const { set = {}, own: given, admit } = values ?? {};
  const identity = identityOf(model).map(([part]) => part);
  const preview = (key: string): SQL => {
    const column = columns[key]!;
    return typedValue(column, isDefaultKeyword(set[key]) ? column.default : set[key]).mapWith(column);
  };
  const selection = {
    before: columns,
    key: Object.fromEntries(identity.map((part, index) => [index, sql<string>`${part}::text`])),
    next: Object.fromEntries(previewed(model, set).map((key) => [key, preview(key)])),
    ...(given && { index: given.index }),
  };
  const query = tx.select(selection).from(table).where(where);
  const rows = await uncached(query.orderBy(...identity).for(values ? 'no key update' : 'update'));
  return rows.map((row): RowChange => {
    const own: Values = { ...given?.rows[row.index as number] };
    const next = { ...row.before, ...set, ...row.next, ...own };
    return {
      key: Object.values(row.key),
      before: row.before,
      next,
      own,
      touches: (key) => Object.hasOwn(own, key) || Object.hasOwn(set, key),
      set(added) {
        const normalized = normalizeValues(model, added);
        for (const key in normalized) admit?.(key);
        Object.assign(next, Object.assign(own, normalized));
      },
    };
  });
}

/** Works out in `next` the SQL that single rows have been given, in one statement for each expression. */
export async function workOut(tx: Transaction, model: Model, changes: readonly RowChange[]): Promise<void> {
  const pending = changes.filter(({ own, next }) => Object.keys(own).some((key) => isExpression(next[key])));
  for (const { set, changes: rows } of batchesOf(model, pending)) {
    const keys = previewed(model, set);
    const worked = keys.length > 0 ? await lockRows(tx, model, amongChanges(model, rows), { set }) : [];
    const byKey = new Map(worked.map(({ key, next }) => [JSON.stringify(key), next]));
    for (const { key, next } of rows) for (const name of keys) next[name] = byKey.get(JSON.stringify(key))?.[name];
  }
}

interface Batch {
  /** The values that cannot travel as text, which its rows have in common. */
  set: Values;
  keys: string[];
  changes: RowChange[];
  /** The length of all `texts`. */
  bytes: number;
  /** For each change, its key and then its values under `keys`. */
  texts: (string | null)[][];
}

/** Rows share a statement where their own values have the same keys, and the same SQL if any. */
function batchesOf({ columns }: Model, changes: readonly RowChange[]): Batch[] {
  const batches: Batch[] = [];
  const open = new Map<string, Batch>();
  const numbers = new Map<unknown, number>();
  for (const change of changes) {
    const made: Batch = { set: {}, keys: [], changes: [], bytes: 0, texts: [] };
    const texts: (string | null)[] = [...change.key];
    let name = '';
    for (const [key, value] of Object.entries(change.own)) {
      const text = isExpression(value) ? undefined : toText(verbatim(columns[key]!), value);
      if (text === undefined) {
        made.set[key] = value;
        if (!numbers.has(value)) numbers.set(value, numbers.size);
      } else {
        made.keys.push(key);
        texts.push(text);
      }
      name += `${key}\0${text === undefined ? numbers.get(value) : ''}\0`;
    }
    const batch = open.get(name) ?? made;
    if (batch === made) batches.push(made);
    batch.changes.push(change);
    batch.texts.push(texts);
    for (const text of texts) batch.bytes += text?.length ?? 0;
    if (batch.bytes < BATCH_BYTES) open.set(name, batch);
    else open.delete(name);
  }
  return batches;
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
    if (batch.keys.length === 0 && Object.keys({ ...set, ...batch.set }).length === 0) continue;
    const cells = batch.texts[0]!.map((_, index) => batch.texts.map((texts) => texts[index] ?? null));
    const own = batch.keys.map((key, index) => [key, storedFromText(columns[key]!, cell(identity.length + index))]);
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
    for (const { '~': ordinal, ...after } of rows) {
      const change = batch.changes[Number(ordinal) - 1]!;
      change.after = after;
      for (const key in batch.set) change.next[key] = after[key];
    }
  }
}
