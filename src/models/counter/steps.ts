import { isSQLWrapper, type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type {
  CreateSteps,
  CreateWrite,
  DeleteSteps,
  Link,
  LockClaim,
  Model,
  TargetedWrite,
  Transaction,
  Values,
} from '../../toolkit/index.js';
import { allOf, amongTexts, codecOf, lockTogether, sendTogether, textArray, uncached } from '../../toolkit/index.js';

/** A link whose live children the parent counts under `key`. */
export interface Counter extends Link {
  readonly key: string;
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

/** The locks on the parents of these rows. */
function claimsOn(counters: readonly Counter[], rows: readonly Values[]): LockClaim[] {
  return counters.flatMap((counter) => {
    const { parent, child, to } = counter;
    const references = new Set(rows.flatMap((row) => parentOf(counter, row) ?? []));
    if (references.size === 0) return [];
    const tuples = [...references].map((reference): string[] => JSON.parse(reference));
    // In a tree every call locks the parents first, and only then its own rows of the same table.
    const name = parent === child ? 'parents' : undefined;
    return { table: parent.table, name, wanted: amongTexts(parent.columnsAt(to), tuples) };
  });
}

/** What each parent gains or loses, by its reference. */
function differences(counter: Counter, rows: readonly Versions[]): [string, number][] {
  const totals = new Map<string, number>();
  const add = (row: Values | undefined, amount: number): void => {
    const reference = row && counter.child.isLive(row) && parentOf(counter, row);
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
function adjustment(tx: Transaction, counter: Counter, rows: readonly Versions[]): Adjustment | undefined {
  const { parent, key, to } = counter;
  const tuples = differences(counter, rows).map(([reference, amount]): string[] => [
    `${amount}`,
    ...JSON.parse(reference),
  ]);
  if (tuples.length === 0) return undefined;
  const cells = tuples[0]!.map((_, index) => sql.raw(`"~${index}"`));
  const arrays = cells.map((_, index) => textArray(tuples.map((tuple) => tuple[index]!)));
  const matches = parent
    .columnsAt(to)
    .map((column, index) => sql`${column} = ${cells[index + 1]}::${codecOf(column).type}`);
  // Drizzle writes an array as `(a, b)`.
  return tx
    .update(parent.table)
    .set({ ...parent.onUpdateColumns, [key]: sql`coalesce(${parent.columns[key]}, 0) + ${cells[0]}::int` })
    .from(sql`unnest${arrays} as "~"${cells}`)
    .where(allOf(...matches));
}

/** In a tree, a row that the call returns may be a parent too. */
async function adjustTree(tx: Transaction, counter: Counter, rows: readonly Versions[]): Promise<void> {
  const { parent, key, to } = counter;
  const update = adjustment(tx, counter, rows);
  if (!update) return;
  const fields = Object.fromEntries([key, ...to].map((field) => [field, parent.columns[field]!]));
  const counted = new Map((await update.returning(fields)).map((row) => [referenceIn(parent, to, row), row]));
  for (const { after } of rows) if (after) Object.assign(after, counted.get(referenceIn(parent, to, after)));
}

function adjusting<TRow>(
  counters: readonly Counter[],
  versionsOf: (row: TRow) => Versions,
): (tx: Transaction, rows: readonly TRow[]) => Promise<void> {
  const inTree = counters.filter(({ parent, child }) => parent.table === child.table);
  const together = sendTogether<TRow>((tx, rows) =>
    counters.flatMap((counter) => {
      const query = !inTree.includes(counter) && adjustment(tx, counter, rows.map(versionsOf));
      return query ? { table: counter.parent.table, query } : [];
    }),
  );
  if (inTree.length === 0) return together;
  return async (tx, rows) => {
    await together(tx, rows);
    for (const counter of inTree) await adjustTree(tx, counter, rows.map(versionsOf));
  };
}

/**
 * Parents are locked before the insert. Its foreign-key check takes a weak lock on them, and waiting for the strong one
 * with that in hand would deadlock with a call that is changing a parent's slug, or any other unique column.
 */
export function createSteps(counters: readonly Counter[], { values }: CreateWrite): CreateSteps {
  return {
    lockRelated: lockTogether(() => claimsOn(counters, values)),
    followUp: adjusting(counters, (after: Values) => ({ after })),
  };
}

/** The steps of an update that sets `set`, or of a delete. Parents are locked before children, as in a cascade. */
export function changeSteps(
  counters: readonly Counter[],
  write: TargetedWrite,
  set: Readonly<Values> = {},
): DeleteSteps {
  const { table, columns } = counters[0]!.child;
  const keys = [...new Set(counters.flatMap(({ from }) => from))];
  const fieldsAfter = (changes: Readonly<Values>): Record<string, SQL> =>
    Object.fromEntries(
      keys.map((key) => [
        key,
        codecOf(columns[key]!)
          .toSql(key in changes ? changes[key] : columns[key])
          .mapWith(columns[key]!),
      ]),
    );
  const parentsOf = (row: Values): string[] =>
    counters.flatMap((counter, index) => parentOf(counter, row)?.concat(`${index}`) ?? []);
  let locked = new Set<string>();
  return {
    lockRelated: lockTogether(async (tx) => {
      const query = tx.selectDistinct({ before: fieldsAfter({}), after: fieldsAfter(set) }).from(table);
      const rows = (await uncached(query.where(write.where))).flatMap(({ before, after }) => [before, after]);
      locked = new Set(rows.flatMap(parentsOf));
      return claimsOn(counters, rows);
    }),
    // A child that went to a third parent while we waited would have us lock that one out of order.
    check(_, changes) {
      if (!changes.every(({ before }) => parentsOf(before).every((parent) => locked.has(parent)))) write.retry();
    },
    followUp: adjusting(counters, (change: Versions) => change),
  };
}
