import { isSQLWrapper, or, type SQL, sql } from 'drizzle-orm';
import type { AnyPgColumn, PgTable } from 'drizzle-orm/pg-core';
import type { Checked, FirstCount, NewValues, WithColumns } from '../../toolkit/index.js';
import {
  allOf,
  ConfigError,
  codecOf,
  contextOf,
  type Database,
  flatSql,
  invalid,
  keysOf,
  type Model,
  modelOf,
  NotFoundError,
  type Plan,
  planChange,
  planCreate,
  type RowKey,
  type RowOf,
  resolveTarget,
  runCall,
  scopeValues,
  TargetError,
  type Transaction,
  uncached,
  type Values,
  visibleRows,
  type WriteOptions,
} from '../../toolkit/index.js';
import { type Batch, batchesOf, drawKeys, missingIn, pointToParents } from './copies.js';
import { familyOf, partitionsOf } from './family.js';
import { readSources, type Source } from './read.js';

/** What `duplicateRow` takes. */
export interface DuplicateOptions<TTable extends PgTable = PgTable, TColumns = unknown> extends WriteOptions {
  /** What the copy gets in the place of its source's values. */
  values?: Checked<Partial<NewValues<TTable>>, TColumns, FirstCount> | undefined;
  /**
   * The columns by which rows refer to the row, or to other rows that are copied. Those rows are copied too.
   *
   * @example children: [lanes.boardId, cards.laneId]
   */
  children?: readonly AnyPgColumn[] | (() => readonly AnyPgColumn[]) | undefined;
  /** A further condition, such as the row's owner. A row that does not meet it counts as missing. */
  where?: SQL | undefined;
}

const OPTIONS = ['values', 'children', 'where', 'actor'];

function checkCall({ name, table }: Model, row: unknown, options: DuplicateOptions): void {
  const key = keysOf(table).primary.map((part) => (row as Values | undefined)?.[part] ?? null);
  if (key.length === 0 || key.includes(null) || Array.isArray(row) || [row, ...key].some(isSQLWrapper))
    throw new TargetError(`${name}: duplicateRow() takes an object that holds the primary key.`);
  const stray = Object.keys(options).find((key) => !OPTIONS.includes(key));
  if (stray) throw new ConfigError(`${name}: duplicateRow() has no option "${stray}". Use: ${OPTIONS.join(', ')}.`);
  const { values = {}, where } = options;
  if (typeof values !== 'object' || !values || Array.isArray(values)) throw invalid('values', 'must be an object');
  if (where !== undefined && !isSQLWrapper(where)) throw new TargetError(`${name}: where must be a condition.`);
  flatSql.checkUses(where);
}

/** The table's keys for the partitions, such as the tenant, that the caller gives the root. */
function movedIn(model: Model, root: Model, values: Values): { key: string; rootKey: string }[] {
  const given = partitionsOf(root);
  return [...partitionsOf(model)].flatMap(([name, key]) => {
    const rootKey = given.get(name);
    return rootKey !== undefined && rootKey in values ? [{ key, rootKey }] : [];
  });
}

/** Sets the references that had to wait for their parents. */
async function pointLate(db: Database, tx: Transaction, batch: Batch, options: WriteOptions): Promise<void> {
  const { model, copies } = batch;
  const { primary } = keysOf(model.table);
  const keyOf = (row: Values): string =>
    JSON.stringify(primary.map((key) => codecOf(model.columns[key]!).toText(row[key])));
  const late = copies
    .map((copy) => ({ row: copy.stored!, values: missingIn(model, copy) }))
    .filter(({ values }) => Object.keys(values).length > 0);
  if (late.length === 0) return;
  const byKey = new Map(late.map(({ row, values }) => [keyOf(row), values]));
  const rows = late.map(({ row }) => row);
  // As a condition, since the rows' versions may have moved on.
  const { where } = resolveTarget(model, rows);
  await planChange(
    db,
    model.table,
    where,
    {
      event: 'update',
      set: {},
      writes: [...new Set(late.flatMap(({ values }) => Object.keys(values)))],
      touch: false,
      withDeleted: true,
      lifts: model.concerns.map(({ name }) => name),
      steps: () => ({
        fill(_, changes) {
          for (const change of changes) change.set(byKey.get(keyOf(change.before))!);
        },
      }),
    },
    options,
  ).count(tx);
}

async function store(db: Database, tx: Transaction, batches: readonly Batch[], options: WriteOptions): Promise<void> {
  function plan(batch: Batch, rehearsal: boolean): Promise<Plan> {
    const { model, copies } = batch;
    pointToParents(batch, rehearsal);
    // A parent's copy is a draft, which a default scope may hide. The root's own parents get no such leave.
    const lifts = copies.some(({ source }) => source.isRoot) ? undefined : 'all';
    const given = copies.map((copy) => copy.given);
    return planCreate(db, model.table, given, { ...options, stored: copies, lifts, rehearsal });
  }

  await drawKeys(tx, batches);
  if (batches.length > 1) {
    const rehearsals: Plan[] = [];
    for (const batch of batches) rehearsals.push(await plan(batch, true));
    await rehearsals[0]!.lock(tx, ...rehearsals.slice(1));
  }
  for (const batch of batches) {
    const rows = await (await plan(batch, false)).run(tx);
    for (const [index, copy] of batch.copies.entries()) copy.stored = rows[index]!;
  }
  for (const batch of batches) await pointLate(db, tx, batch, options);
}

/**
 * Copies a row, and with `children` the rows below it, all or none, and returns the copy. Each concern says what a copy
 * gets: a new id, slug, token and number, a draft, the first state, no secret. A missing row is a `NotFoundError`.
 *
 * @example await duplicateRow(db, boards, board, { values: { name: 'Copy' }, children: [lanes.boardId, cards.laneId] });
 */
export async function duplicateRow<TTable extends PgTable, TColumns = unknown>(
  db: Database,
  table: WithColumns<TTable, TColumns>,
  row: RowKey<NoInfer<TTable>>,
  options?: NoInfer<DuplicateOptions<TTable, TColumns>>,
): Promise<RowOf<TTable>> {
  const root = modelOf(table);
  checkCall(root, row, (options ?? {}) as DuplicateOptions);
  const { children, where, actor } = options ?? {};
  const values = Object.fromEntries(Object.entries(options?.values ?? {}).filter(([, value]) => value !== undefined));
  const family = familyOf(root, children);
  const context = contextOf(db);
  const isSource = allOf(resolveTarget(root, row).where, visibleRows(db, root, { where }, { shared: true }));

  /** Drafts come along. Where the copies go to another tenant, the rows that third tenants have added stay behind. */
  function reach(model: Model): SQL | undefined {
    const ours = movedIn(model, root, values).map(({ key, rootKey }) => {
      const column = model.columns[key]!;
      const sources = sql`select ${root.columns[rootKey]} from ${root.table} where ${isSource}`;
      return or(sql`${column} is null`, sql`${column} in (${sources})`, codecOf(column).holds(values[rootKey]));
    });
    return allOf(visibleRows(db, model, undefined, { lifts: 'all', shared: true }), ...ours);
  }

  /** All copies go to the root's new tenant, or to the database's, which so gets its own copy of a shared row. */
  function givenFor({ member: { model }, isRoot }: Source): Values {
    const moved = movedIn(model, root, values).map(({ key, rootKey }) => [key, values[rootKey]]);
    return { ...scopeValues(model, {}, context), ...(isRoot ? values : Object.fromEntries(moved)) };
  }

  const copy = await runCall(db, table, async (tx) => {
    const sources = await readSources(tx, family, isSource, reach);
    if (sources.length === 0) throw new NotFoundError();
    const batches = batchesOf(family, sources, givenFor);
    await store(db, tx, batches, { actor });
    const { stored, parents } = batches.flatMap(({ copies }) => copies).find(({ source }) => source.isRoot)!;
    if (sources.length === 1 && parents.size === 0) return stored;
    // Its counters have moved since it was stored.
    const [latest] = await uncached(tx.select().from(root.table).where(resolveTarget(root, stored).where));
    return latest ?? stored;
  });
  return copy as RowOf<TTable>;
}
