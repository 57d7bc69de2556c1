import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { scopedKeys } from '../../core/concern/indexes.js';
import { keyList } from '../../core/concern/model.js';
import type { Values } from '../../core/types.js';
import { allOf } from '../../core/values/condition.js';
import { holds, isBlank, typedValue } from '../../core/values/values.js';
import { configOf } from '../../drizzle/builders.js';
import { selectValues, type Transaction, uncached } from '../../drizzle/database.js';
import { lockKey } from '../../toolkit/locks.js';
import { leadOf, PERIODS, type Sequence } from './options.js';

// Scopes share this many locks, so that a batch over any number of them cannot run out of lock memory.
const LOCKS = 1024;
const SCOPES_PER_SELECT = 500;

export function scopeKeysOf({ model, options }: Sequence): string[] {
  return scopedKeys(model, keyList(options.scope));
}

/** A number without its sequence: the prefix and the period. */
export function stemOf(number: PgColumn): SQL {
  return sql`rtrim(${number}, '0123456789')`;
}

/** New rows that count together. */
interface Run {
  scope: Values;
  rows: Values[];
}

function inChunks<T>(items: readonly T[]): T[][] {
  const count = Math.ceil(items.length / SCOPES_PER_SELECT);
  return Array.from({ length: count }, (_, index) =>
    items.slice(index * SCOPES_PER_SELECT, (index + 1) * SCOPES_PER_SELECT),
  );
}

/** Groups the rows by scope. The database's hash decides, since one value can have several texts, as a uuid has. */
async function runsOf(tx: Transaction, self: Sequence, rows: readonly Values[]): Promise<Map<string, Run>> {
  const keys = scopeKeysOf(self);
  const textOf = (row: Values): string =>
    JSON.stringify(
      keys.map((key) => row[key] ?? null),
      (_, value) => (typeof value === 'bigint' ? `${value}` : value),
    );
  const samples = new Map(rows.map((row) => [textOf(row), row]));
  const hashes = new Map<string, string>();
  for (const chunk of samples.size > 1 ? inChunks([...samples]) : []) {
    const fields = chunk.map(([, row]) => sql<string>`${keyOf(self, row)}::text`);
    const found = await selectValues(tx, Object.fromEntries(fields.entries()));
    for (const [index, [text]] of chunk.entries()) hashes.set(text, found[index]!);
  }
  const runs = new Map<string, Run>();
  for (const row of rows) {
    const hash = hashes.get(textOf(row)) ?? '';
    const run = runs.get(hash) ?? { scope: row, rows: [] };
    run.rows.push(row);
    runs.set(hash, run);
  }
  return runs;
}

function keyOf(self: Sequence, row: Values): SQL {
  const parts = scopeKeysOf(self).map((key) => typedValue(self.model.columns[key]!, row[key]));
  return lockKey(self.model, `sequence:${self.columns.sequence.name}`, parts);
}

/** Takes the scopes' locks, in one order for all callers. It is a statement of its own, so that the next one sees anew. */
async function lock(tx: Transaction, self: Sequence, runs: Map<string, Run>): Promise<void> {
  const hashes =
    runs.size > 1
      ? sql`${`{${[...runs.keys()]}}`}::text::bigint[]`
      : sql`array[${keyOf(self, [...runs.values()][0]!.scope)}]`;
  const base = lockKey(self.model, `sequence:${self.columns.sequence.name}`);
  const slots = sql`(select distinct hash & ${sql.raw(`${LOCKS - 1}`)} as slot from unnest(${hashes}) as hash order by 1) as slots`;
  await uncached(tx.select({ held: sql`pg_advisory_xact_lock(${base} # slot)::text` }).from(slots));
}

/** Gives each row the next sequence of its scope, and its number. Values of the caller's are kept, and counted on from. */
export async function numberRows(tx: Transaction, self: Sequence, rows: readonly Values[]): Promise<void> {
  const { model, columns, keys, options } = self;
  const runs = await runsOf(tx, self, rows);
  await lock(tx, self, runs);
  const period =
    options.reset &&
    sql`to_char(statement_timestamp() at time zone ${options.timeZone}::text, ${PERIODS[options.reset]})`;
  const asStored = configOf(columns.sequence).columnType.endsWith('64') ? BigInt : Number;

  for (const chunk of inChunks([...runs.values()])) {
    const stem = sql<string>`concat(${leadOf(options)}::text, ${period ?? sql`''`})`;
    const inPeriod = period && sql`${stemOf(columns.number)} = ${stem}`;
    // Deleted and hidden rows count too: they keep their numbers.
    const lasts = chunk.map(
      ({ scope }) =>
        sql<
          string | null
        >`(${sql`select max(${columns.sequence})::text from ${model.table} where ${allOf(holds(model, scopeKeysOf(self), scope), inPeriod)}`})`,
    );
    const found: Record<string, string | null> = await selectValues(tx, {
      stem,
      ...Object.fromEntries(lasts.entries()),
    });
    for (const [index, run] of chunk.entries()) {
      const given = run.rows.filter(
        (row) =>
          !isBlank(row[keys.sequence]) &&
          (isBlank(row[keys.number]) || !period || String(row[keys.number]).replace(/\d+$/, '') === found.stem),
      );
      let last = given.reduce(
        (most, row) => Math.max(most, Number(row[keys.sequence])),
        Math.max(Number(found[index] ?? -1), options.startAt - 1),
      );
      for (const row of run.rows) {
        if (isBlank(row[keys.sequence])) row[keys.sequence] = asStored(++last);
        if (isBlank(row[keys.number]))
          row[keys.number] = found.stem + String(row[keys.sequence]).padStart(options.padding, '0');
      }
    }
  }
}
