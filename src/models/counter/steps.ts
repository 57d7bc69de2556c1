import { isSQLWrapper, type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type {
  Codec,
  CreateSteps,
  CreateWrite,
  DeleteSteps,
  Link,
  LockClaim,
  Model,
  Shortcut,
  TargetedWrite,
  Transaction,
  Values,
} from '../../toolkit/index.js';
import { allOf, amongTexts, codecOf, lockTogether, sendTogether, textArray, uncached } from '../../toolkit/index.js';
import { type Filter, Matches } from './filter.js';

/** A link whose live children the parent counts under `key`. */
export interface Counter extends Link {
  readonly key: string;
  /** What a child has to meet too. */
  readonly filter: Filter | undefined;
  /** A change of the count is a change of the parent, for `updatedAt` and `version`. */
  readonly touch: boolean;
}

/** A child before and after a write. A new row has no `before`, and a hard-deleted one no `after`. */
interface Versions {
  readonly before?: Values;
  readonly after?: Values;
}

/** A row's values under these keys, as a JSON array of texts. It is `undefined` where one is NULL or still SQL. */
function referenceIn({ columns }: Model, keys: readonly string[], row: Values): string | undefined {
  const texts = keys.map((key) => codecOf(columns[key]!).toText(isSQLWrapper(row[key]) ? null : row[key]));
  return texts.every((text) => typeof text === 'string') ? JSON.stringify(texts) : undefined;
}

function parentOf({ child, from }: Counter, row: Values): string | undefined {
  return referenceIn(child, from, row);
}

/** In a tree every call locks the parents first, and only then its own rows of the same table. */
function lockName({ parent, child }: Counter): string | undefined {
  return parent === child ? 'parents' : undefined;
}

/** The locks on the parents of these rows. */
function claimsOn(counters: readonly Counter[], rows: readonly Values[]): LockClaim[] {
  return counters.flatMap((counter) => {
    const { parent, to } = counter;
    const references = new Set(rows.flatMap((row) => parentOf(counter, row) ?? []));
    if (references.size === 0) return [];
    const tuples = [...references].map((reference): string[] => JSON.parse(reference));
    return { table: parent.table, name: lockName(counter), wanted: amongTexts(parent.columnsAt(to), tuples) };
  });
}

/** What each parent gains or loses, by its reference. */
function differences(counter: Counter, rows: readonly Versions[], matches: Matches): [string, number][] {
  const totals = new Map<string, number>();
  const add = (row: Values | undefined, amount: number): void => {
    const reference = row && counter.child.isLive(row) && matches.has(counter.filter, row) && parentOf(counter, row);
    if (reference) totals.set(reference, (totals.get(reference) ?? 0) + amount);
  };
  for (const { before, after } of rows) {
    add(before, -1);
    add(after, 1);
  }
  return [...totals].filter(([, amount]) => amount !== 0);
}

type Adjustment = SQLWrapper & { returning(fields: Record<string, PgColumn>): PromiseLike<Values[]> };

/** The update that the parents need, if they need one. */
function adjustment(
  tx: Transaction,
  counter: Counter,
  rows: readonly Versions[],
  matches: Matches,
): Adjustment | undefined {
  const { parent, key, to } = counter;
  const tuples = differences(counter, rows, matches).map(([reference, amount]): string[] => [
    `${amount}`,
    ...JSON.parse(reference),
  ]);
  if (tuples.length === 0) return undefined;
  // One parent needs no join, which PostgreSQL would plan while others wait for that parent.
  const single = tuples.length === 1;
  const cells = tuples[0]!.map((text, index) => (single ? sql`${text}::text` : sql.raw(`"~${index}"`)));
  const isParent = parent
    .columnsAt(to)
    .map((column, index) => sql`${column} = ${cells[index + 1]}::${codecOf(column).type}`);
  const update = tx.update(parent.table).set({
    ...(counter.touch ? {} : parent.onUpdateColumns),
    [key]: sql`coalesce(${parent.columns[key]}, 0) + ${cells[0]}::int`,
  });
  if (single) return update.where(allOf(...isParent));
  const arrays = cells.map((_, index) => textArray(tuples.map((tuple) => tuple[index]!)));
  // Drizzle writes an array as `(a, b)`.
  return update.from(sql`unnest${arrays} as "~"${cells}`).where(allOf(...isParent));
}

/** In a tree, a row that the call returns may be a parent too. */
async function adjustTree(
  tx: Transaction,
  counter: Counter,
  rows: readonly Versions[],
  matches: Matches,
): Promise<void> {
  const { parent, key, to } = counter;
  const update = adjustment(tx, counter, rows, matches);
  if (!update) return;
  const fields = Object.fromEntries(
    [key, ...to, ...Object.keys(parent.onUpdateColumns)].map((field) => [field, parent.columns[field]!]),
  );
  const counted = new Map((await update.returning(fields)).map((row) => [referenceIn(parent, to, row), row]));
  for (const { after } of rows) if (after) Object.assign(after, counted.get(referenceIn(parent, to, after)));
}

function adjusting<TRow>(
  counters: readonly Counter[],
  matches: Matches,
  versionsOf: (row: TRow) => Versions,
): (tx: Transaction, rows: readonly TRow[]) => Promise<void> {
  const inTree = counters.filter(({ parent, child }) => parent.table === child.table);
  const together = sendTogether<TRow>((tx, rows) =>
    counters.flatMap((counter) => {
      const query = !inTree.includes(counter) && adjustment(tx, counter, rows.map(versionsOf), matches);
      return query ? { table: counter.parent.table, query } : [];
    }),
  );
  if (inTree.length === 0 && !counters.some(({ filter }) => filter)) return together;
  return async (tx, rows) => {
    await matches.read(
      tx,
      rows.map(versionsOf).flatMap(({ after }) => (after ? [after] : [])),
    );
    await together(tx, rows);
    for (const counter of inTree) await adjustTree(tx, counter, rows.map(versionsOf), matches);
  };
}

/**
 * Has the INSERT of one row lock its parent, store the row and count it, so that the parent is held from there to the
 * commit only. That statement's snapshot is older than the lock, so SQL among the row's values goes the long way.
 */
function countInInsert(tx: Transaction, counter: Counter, row: Values, matches: Matches): Shortcut | undefined {
  const { parent, child, from, filter } = counter;
  if (filter || parent.table === child.table || Object.values(row).some(isSQLWrapper)) return undefined;
  const update = adjustment(tx, counter, [{ after: row }], matches);
  if (!update) return undefined;
  const codecAt = (key: string): Codec => codecOf(child.columns[key]!);
  const lock = sql`array(select 1 from ${parent.table} where ${claimsOn([counter], [row])[0]!.wanted} for no key update)`;
  const asGiven = from.map((key) => codecAt(key).holds(row[key]));
  const [key] = from as [string];
  return {
    with: { '~counted': { query: sql`${update.getSQL()} returning 1`, table: parent.table } },
    // The lock is part of one of the row's values, so it is taken before the row is stored.
    values: { [key]: sql`case when cardinality(${lock}) >= 0 then ${codecAt(key).toSql(row[key])} end` },
    // A default or a trigger may change the row. A parent that is newer than the snapshot passes the foreign key uncounted.
    expects: allOf(...asGiven, ...child.live, sql`exists (table "~counted")`)!,
  };
}

/**
 * Parents are locked before the insert. Its foreign-key check takes a weak lock on them, and waiting for the strong one
 * with that in hand would deadlock with a call that is changing a parent's slug, or any other unique column.
 */
export function createSteps(counters: readonly Counter[], { values }: CreateWrite): CreateSteps {
  const matches = new Matches(counters);
  let inInsert: Shortcut | undefined;
  return {
    lockRelated: lockTogether(() => claimsOn(counters, values)),
    shortcut(tx) {
      if (counters.length === 1) inInsert = countInInsert(tx, counters[0]!, values[0]!, matches);
      return inInsert;
    },
    followUp: adjusting(counters, matches, (after: Values) => (inInsert ? {} : { after })),
  };
}

function cellsOf({ from }: Counter): SQL[] {
  return from.map((_, index) => sql.raw(`"~${index}"`));
}

/** The references in a query's rows, in the form that `parentOf` gives. */
function referencesIn(json: string | null): string[] {
  return JSON.parse(json ?? '[]').map((texts: string[]) => JSON.stringify(texts));
}

/**
 * The lock on the parents that the targeted rows have, or get from `set`. The statement that locks them finds them too,
 * and hands their references to `held`.
 */
function claimOnParents(
  counter: Counter,
  write: TargetedWrite,
  set: Readonly<Values>,
  held: (references: string[]) => void,
): LockClaim<string | null> {
  const { parent, child, from, to } = counter;
  const cells = cellsOf(counter);
  const tuple = (changes: Readonly<Values>): SQL =>
    sql`${from.map((key) => codecOf(child.columns[key]!).toSql(key in changes ? changes[key] : child.columns[key]))}`;
  const texts = cells.map((cell) => sql`concat(${cell}) collate "default" as ${cell}`);
  const rows = sql`(select distinct ${sql.join(texts, sql`, `)}
    from ${child.table}, lateral (values ${tuple({})}, ${tuple(set)}) as "~"${cells}
    where ${allOf(write.where, sql`${cells} is not null`)}) as "~"`;
  const columns = parent.columnsAt(to);
  const typed = columns.map((column, index) => sql`${cells[index]}::${codecOf(column).type}`);
  return {
    table: parent.table,
    name: lockName(counter),
    wanted: sql`${columns} in (select ${sql.join(typed, sql`, `)} from ${rows})`,
    select: sql`(select json_agg(json_build_array${cells})::text from ${rows})`,
    held: (json) => held(referencesIn(json)),
  };
}

/** The references as the database writes them. For some types, such as times, a client's text differs. */
async function asStored(tx: Transaction, counter: Counter, references: readonly string[]): Promise<string[]> {
  const cells = cellsOf(counter);
  const tuples = references.map((reference): string[] => JSON.parse(reference));
  const arrays = cells.map((_, index) => textArray(tuples.map((tuple) => tuple[index]!)));
  const columns = counter.child.columnsAt(counter.from);
  const texts = columns.map((column, index) => sql`concat(${cells[index]}::${codecOf(column).type})`);
  const query = tx.select({ json: sql<string>`json_agg(json_build_array${texts})::text` });
  const [found] = await uncached(query.from(sql`unnest${arrays} as "~"${cells}`));
  return referencesIn(found!.json);
}

/** The steps of an update that sets `set`, or of a delete. Parents are locked before children, as in a cascade. */
export function changeSteps(
  counters: readonly Counter[],
  write: TargetedWrite,
  set: Readonly<Values> = {},
): DeleteSteps {
  const matches = new Matches(counters);
  const locked = new Map<Counter, Set<string>>();
  return {
    lockRelated: lockTogether(() =>
      counters.map((counter) => claimOnParents(counter, write, set, (found) => locked.set(counter, new Set(found)))),
    ),
    // A child that went to a third parent while we waited would have us lock that one out of order.
    async check(tx, changes) {
      for (const [counter, held] of locked) {
        const parents = new Set(changes.flatMap(({ before }) => parentOf(counter, before) ?? []));
        const unknown = [...parents].filter((reference) => !held.has(reference));
        if (unknown.length > 0 && !(await asStored(tx, counter, unknown)).every((each) => held.has(each)))
          write.retry();
      }
      await matches.read(
        tx,
        changes.map(({ before }) => before),
      );
    },
    followUp: adjusting(counters, matches, (change: Versions) => change),
  };
}
