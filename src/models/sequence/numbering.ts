import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Locks, Part, Shortcut, Transaction, Values } from '../../toolkit/index.js';
import { allOf, codecOf, describeColumn, flatSql, isBlank, locksOf, uncached } from '../../toolkit/index.js';
import { leadOf, PERIODS, type Sequence } from './options.js';

// Earlier releases lock a scope by one of this many slots, picked by its key.
const SLOTS = 1024;
const SCOPES_PER_SELECT = 500;

export function scopeKeysOf({ model, options }: Sequence): string[] {
  return model.scopeKeys(options.scope);
}

/** A number without its sequence: the prefix and the period. */
export function stemOf(number: PgColumn): SQL {
  return sql`rtrim(${number}, '0123456789')`;
}

/** New rows that count together. */
interface Run {
  scope: Values;
  /** The scope as the database writes it, where the call has several. */
  part: Part;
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
  const known = new Map<string, { key: string; part: string }>();
  for (const chunk of samples.size > 1 ? inChunks([...samples]) : []) {
    const scopes = chunk.map(([, row], index) => sql`(${scopeOf(self, row, index)})`);
    const fields = { index: sql<string>`note`, key: sql<string>`key::text`, part: sql<string>`part` };
    const found = await uncached(
      tx.select(fields).from(scopeLocks(self).keyed(sql`values ${sql.join(scopes, sql`, `)}`)),
    );
    for (const scope of found) known.set(chunk[Number(scope.index)]![0], scope);
  }
  const runs = new Map<string, Run>();
  for (const row of rows) {
    const { key, part } = known.get(textOf(row)) ?? { key: '', part: '[]' };
    const run: Run = runs.get(key) ?? { scope: row, part: JSON.parse(part), rows: [] };
    run.rows.push(row);
    runs.set(key, run);
  }
  return runs;
}

export function scopeLocks(self: Sequence): Locks {
  const { model } = self;
  const purpose = `sequence:${self.columns.sequence.name}`;
  return locksOf({ model, purpose, purposeOfAll: `${purpose}:all`, columns: model.columnsAt(scopeKeysOf(self)) });
}

/** A row of a source of parts: the index as its note, and the row's scope. */
function scopeOf(self: Sequence, row: Values, index: number): SQL {
  const values = scopeKeysOf(self).map((key) => codecOf(self.model.columns[key]!).toSql(row[key]));
  return sql.join([sql.raw(`'${index}'::text`), ...values], sql`, `);
}

/** Shares the slots of these keys, which keeps an earlier release out and makes no scope of this one wait for another. */
function shareSlots(locks: Locks, keys: readonly string[] | SQL): SQL {
  const share = (slot: SQL): SQL => sql`pg_advisory_xact_lock_shared(${locks.key()} # ${slot})::text`;
  const mask = sql.raw(`${SLOTS - 1}`);
  if (!Array.isArray(keys)) return share(sql`(${keys} & ${mask})`);
  const slots = sql`select distinct hash & ${mask} as slot from unnest(${`{${keys}}`}::text::bigint[]) as hash order by 1`;
  return sql`(select count(${share(sql`slot`)})::text from (${slots}) as slots)`;
}

/** Takes the scopes' locks. It is a statement of its own, so that the next one sees what their last holders wrote. */
async function lock(tx: Transaction, self: Sequence, runs: Map<string, Run>): Promise<void> {
  const locks = scopeLocks(self);
  const scopes = Array.from(runs.values(), ({ part }) => part);
  const several = runs.size > 1;
  const { scope } = [...runs.values()][0]!;
  const texts = scopeKeysOf(self).map((key) => codecOf(self.model.columns[key]!).toText(scope[key]));
  // Some values have no text form until the database has seen them.
  const source =
    several || !texts.includes(undefined)
      ? locks.given(several ? scopes : [texts as Part])
      : sql`select ${scopeOf(self, scope, 0)}`;
  const slots = sql`case when locked then ${shareSlots(locks, several ? [...runs.keys()] : sql`key`)} end`;
  const { whole, found } = await locks.lock(tx, source, { slots });
  // Many tenants at once could each want every slot, so a lock on a whole tenant goes without them.
  if (whole) await tx.execute(sql`select ${shareSlots(locks, several ? [...runs.keys()] : [found[0]!.key])}`);
}

/** What a new number starts with: the prefix and, by the database's clock, the period. */
function currentStem({ options }: Sequence): SQL<string> {
  const lead = sql<string>`${leadOf(options)}::text`;
  if (!options.reset) return lead;
  return flatSql`concat(${lead}, to_char(statement_timestamp() at time zone ${options.timeZone}::text, ${PERIODS[options.reset]}))`;
}

/** The rows that a new one in this scope counts on from. Deleted and hidden rows count too: they keep their numbers. */
function fromEarlierRows(self: Sequence, scope: Values): SQL {
  const { model, columns, options } = self;
  const inScope = scopeKeysOf(self).map((key) => codecOf(model.columns[key]!).holds(scope[key]));
  const inPeriod = options.reset && sql`${stemOf(columns.number)} = ${currentStem(self)}`;
  return flatSql`from ${model.table} where ${allOf(...inScope, inPeriod) ?? sql`true`}`;
}

/** Locks the scope of one row, and leaves it to the INSERT to read the last number. */
export async function numberInInsert(tx: Transaction, self: Sequence, row: Values): Promise<Shortcut | undefined> {
  const { columns, keys, options } = self;
  if (!isBlank(row[keys.sequence]) || !isBlank(row[keys.number])) return undefined;
  const next = flatSql`greatest(max(${columns.sequence}), ${sql.raw(`${options.startAt - 1}`)}) + 1`;
  // `lpad` would cut a sequence that has outgrown its padding.
  const digits = flatSql`replace(format('%${sql.raw(`${options.padding || 1}`)}s', ${next}), ' ', '0')`;
  const earlier = fromEarlierRows(self, row);
  const values = {
    [keys.sequence]: flatSql`(select ${next} ${earlier})`,
    [keys.number]: flatSql`(select ${currentStem(self)} || ${digits} ${earlier})`,
  };
  await lock(tx, self, await runsOf(tx, self, [row]));
  return { values };
}

/** Gives each row the next sequence of its scope, and its number. Values of the caller's are kept, and counted on from. */
export async function numberRows(tx: Transaction, self: Sequence, rows: readonly Values[]): Promise<void> {
  const { columns, keys, options } = self;
  const runs = await runsOf(tx, self, rows);
  await lock(tx, self, runs);
  const asStored = describeColumn(columns.sequence).mode === 'bigint' ? BigInt : Number;

  for (const chunk of inChunks([...runs.values()])) {
    const lasts = chunk.map(
      ({ scope }) =>
        sql<string | null>`(${sql`select max(${columns.sequence})::text ${fromEarlierRows(self, scope)}`})`,
    );
    const query = tx
      .select({ stem: currentStem(self), ...Object.fromEntries(lasts.entries()) })
      .from(sql`(select) as one`);
    const found: Record<string, string | null> = (await uncached(query))[0]!;
    for (const [index, run] of chunk.entries()) {
      const given = run.rows.filter(
        (row) =>
          !isBlank(row[keys.sequence]) &&
          (isBlank(row[keys.number]) || !options.reset || String(row[keys.number]).replace(/\d+$/, '') === found.stem),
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
