import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Locks, Part, Shortcut, Transaction, Values } from '../../toolkit/index.js';
import { allOf, codecOf, describeColumn, flatSql, isBlank, locksOf, uncached } from '../../toolkit/index.js';
import { leadOf, type Sequence } from './options.js';
import { dateOf, periodAt, periodsOf } from './periods.js';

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

/** What a new number starts with: the prefix and the period, which is the clock's unless the row has a date. */
function stemFor(self: Sequence, date?: unknown): SQL<string> {
  const lead = sql<string>`${leadOf(self.options)}::text`;
  return self.options.reset ? flatSql`concat(${lead}, ${periodAt(self, date)})` : lead;
}

/** The rows that a new one in this scope counts on from. Deleted and hidden rows count too: they keep their numbers. */
function fromEarlierRows(self: Sequence, scope: Values, stem: SQL): SQL {
  const { model, columns, options } = self;
  const inScope = scopeKeysOf(self).map((key) => codecOf(model.columns[key]!).holds(scope[key]));
  const inPeriod = options.reset && sql`${stemOf(columns.number)} = ${stem}`;
  return flatSql`from ${model.table} where ${allOf(...inScope, inPeriod) ?? sql`true`}`;
}

/** Locks the scope of one row, and leaves it to the INSERT to read the last number. */
export async function numberInInsert(tx: Transaction, self: Sequence, row: Values): Promise<Shortcut | undefined> {
  const { columns, keys, options } = self;
  if (!isBlank(row[keys.sequence]) || !isBlank(row[keys.number])) return undefined;
  const next = flatSql`greatest(max(${columns.sequence}), ${sql.raw(`${options.startAt - 1}`)}) + 1`;
  // `lpad` would cut a sequence that has outgrown its padding.
  const digits = flatSql`replace(format('%${sql.raw(`${options.padding || 1}`)}s', ${next}), ' ', '0')`;
  const stem = stemFor(self, dateOf(self, row));
  const earlier = fromEarlierRows(self, row, stem);
  const values = {
    [keys.sequence]: flatSql`(select ${next} ${earlier})`,
    [keys.number]: flatSql`(select ${stem} || ${digits} ${earlier})`,
  };
  await lock(tx, self, await runsOf(tx, self, [row]));
  return { values };
}

/** The rows of one scope and period. */
interface Series {
  readonly run: Run;
  /** It is missing for rows without a date, which go by the clock. */
  readonly stem: string | undefined;
  readonly rows: Values[];
}

function seriesIn(run: Run, stems: ReadonlyMap<Values, string>): Series[] {
  const found = new Map<string | undefined, Series>();
  for (const row of run.rows) {
    const stem = stems.get(row);
    if (!found.has(stem)) found.set(stem, { run, stem, rows: [] });
    found.get(stem)!.rows.push(row);
  }
  return [...found.values()];
}

/** Each row's stem, where a date column decides. A row without a date gets the clock's, and so counts with that period. */
async function stemsOf(tx: Transaction, self: Sequence, rows: readonly Values[]): Promise<Map<Values, string>> {
  if (!self.options.date) return new Map();
  const dates = rows.map((row) => dateOf(self, row));
  const periods = await periodsOf(tx, self, dates);
  return new Map(rows.map((row, index) => [row, leadOf(self.options) + periods[index]]));
}

/** The highest sequence that the caller has given, by the stem of its number. */
function highestGiven({ keys, options }: Sequence, rows: readonly Values[]): Map<string, number> {
  const highest = new Map<string, number>();
  for (const row of options.reset ? rows : []) {
    if (isBlank(row[keys.number]) || isBlank(row[keys.sequence])) continue;
    const stem = String(row[keys.number]).replace(/\d+$/, '');
    highest.set(stem, Math.max(highest.get(stem) ?? -1, Number(row[keys.sequence])));
  }
  return highest;
}

/** Gives each row the next sequence of its scope, and its number. Values of the caller's are kept, and counted on from. */
export async function numberRows(tx: Transaction, self: Sequence, rows: readonly Values[]): Promise<void> {
  const { columns, keys, options } = self;
  const runs = await runsOf(tx, self, rows);
  const stems = await stemsOf(tx, self, rows);
  await lock(tx, self, runs);
  const asStored = describeColumn(columns.sequence).mode === 'bigint' ? BigInt : Number;
  const imported = new Map(Array.from(runs.values(), (run) => [run, highestGiven(self, run.rows)]));

  for (const chunk of inChunks([...runs.values()].flatMap((run) => seriesIn(run, stems)))) {
    const lasts = chunk.map(({ run, stem }) => {
      const earlier = fromEarlierRows(self, run.scope, stem === undefined ? stemFor(self) : sql`${stem}::text`);
      return sql<string | null>`(${sql`select max(${columns.sequence})::text ${earlier}`})`;
    });
    const query = tx.select({ stem: stemFor(self), ...Object.fromEntries(lasts.entries()) }).from(sql`(select) as one`);
    const found: Record<string, string | null> = (await uncached(query))[0]!;
    for (const [index, series] of chunk.entries()) {
      const stem = series.stem ?? found.stem!;
      // A row that brings its number counts in that number's period, which `imported` has.
      const given = series.rows.filter(
        (row) => !isBlank(row[keys.sequence]) && (isBlank(row[keys.number]) || !options.reset),
      );
      let last = given.reduce(
        (most, row) => Math.max(most, Number(row[keys.sequence])),
        Math.max(Number(found[index] ?? -1), imported.get(series.run)!.get(stem) ?? -1, options.startAt - 1),
      );
      for (const row of series.rows) {
        if (isBlank(row[keys.sequence])) row[keys.sequence] = asStored(++last);
        if (isBlank(row[keys.number]))
          row[keys.number] = stem + String(row[keys.sequence]).padStart(options.padding, '0');
      }
    }
  }
}
