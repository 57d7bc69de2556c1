import { type SQL, sql } from 'drizzle-orm';
import { alias, type PgTable } from 'drizzle-orm/pg-core';
import type {
  ConcernRow,
  Condition,
  Database,
  FindRowOptions,
  Having,
  Model,
  RowKey,
  RowOf,
  Transaction,
  Values,
} from '../../toolkit/index.js';
import {
  allOf,
  codecOf,
  defineCondition,
  invalid,
  modelOf,
  NotFoundError,
  readRows,
  scopedSql,
  TargetError,
  uncached,
  visibleRows,
} from '../../toolkit/index.js';
import { type Tree, upwards } from './ancestors.js';
import { branching, isDepth, treeOf } from './tree.js';

/** A row with its children, and theirs. */
export type TreeNode<TRow> = TRow & { children: TreeNode<TRow>[] };

export interface FindTreeOptions<TTable extends PgTable> extends FindRowOptions {
  /** The row to start from. The default is every root. */
  root?: RowKey<TTable>;
  /** The most levels to read. 1 gives the starting rows alone. */
  depth?: number | undefined;
}

/** A row's primary key as SQL. One that the column cannot hold is NULL, which no row has. */
function keyIn({ model, id, idKey }: Tree, row: unknown): SQL {
  const value = (row as Values | undefined)?.[idKey] ?? null;
  if (value === null) throw new TargetError(`${model.name}: give an object that holds the primary key (${idKey}).`);
  const codec = codecOf(id);
  return codec.toSql(codec.toKey(value) ?? null);
}

/** The table under the name `"~node"`, whatever alias the outer query knows it by. */
function nodesOf({ model, idKey, key }: Tree): { from: SQL; id: unknown; parentId: unknown } {
  const node = alias(model.table, '~node') as unknown as Values;
  const schema = model.schema === undefined ? undefined : sql`${sql.identifier(model.schema)}.`;
  return { from: sql`${schema}${sql.identifier(model.name)} as "~node"`, id: node[idKey], parentId: node[key] };
}

/** The row is among the keys that a walk gives, and is not its start. The outer query's scope decides which of them show. */
function among({ id }: Tree, start: SQL, first: SQL, next: SQL): SQL<boolean> {
  const walk = sql`with recursive "~walk"("~id") as (${first} union ${next}) select "~id" from "~walk" where "~id" <> ${start}`;
  return sql`(${id} is not null and ${id} in (${scopedSql(() => walk)}))`;
}

/** Has no parent. */
export function isRoot<T extends object>(t: Having<T, 'tree'>): Condition<ConcernRow<T, 'tree'>> {
  const { columns, keys } = branching.on(t);
  return defineCondition(sql`${columns.parentId} is null`, (row) => (row[keys.parentId] ?? null) === null);
}

/**
 * Is below `row`, at any depth. The row itself is not. Only its primary key is read.
 *
 * @example db.select().from(folders).where(isDescendantOf(folders, folder));
 */
export function isDescendantOf<T extends object>(t: Having<T, 'tree'>, row: object): SQL<boolean> {
  const tree = treeOf(branching.on(t));
  const { from, id, parentId } = nodesOf(tree);
  const start = keyIn(tree, row);
  const first = sql`select ${id} from ${from} where ${parentId} = ${start}`;
  return among(tree, start, first, sql`select ${id} from ${from} join "~walk" on ${parentId} = "~id"`);
}

/** Is above `row`, at any depth. The row itself is not. Only its primary key is read. */
export function isAncestorOf<T extends object>(t: Having<T, 'tree'>, row: object): SQL<boolean> {
  const tree = treeOf(branching.on(t));
  const { from, id, parentId } = nodesOf(tree);
  const start = keyIn(tree, row);
  const first = sql`select ${parentId} from ${from} where ${id} = ${start}`;
  return among(tree, start, first, sql`select ${parentId} from ${from} join "~walk" on ${id} = "~id"`);
}

/**
 * The rows above `row`, the root first. It is `[]` for a root, and for a row that the database does not show.
 *
 * @example const breadcrumbs = await findAncestors(db, folders, folder);
 */
export async function findAncestors<T extends PgTable>(
  db: Database,
  table: Having<T, 'tree'>,
  row: RowKey<NoInfer<T>>,
  options?: FindRowOptions,
): Promise<RowOf<T>[]> {
  const tree = treeOf(branching.onTable(table));
  const { model, id } = tree;
  const own = keyIn(tree, row);
  const start = allOf(
    sql`${id} = ${own}`,
    visibleRows(db, model, { withDeleted: options?.withDeleted ?? false }, { shared: true }),
  );
  // The walk passes through rows that do not show. They come as bare keys, by which the others are put in order.
  const fields = {
    row: model.columns,
    id: sql<string>`"~id"::text`,
    parent: sql<string | null>`"~parent"::text`,
    isOwn: sql<boolean>`"~id" = ${own}`,
  };
  const path = await readRows(db, model, options, (plain, visible) =>
    uncached(
      plain
        .select(fields)
        .from(model.table)
        .rightJoin(sql`(${upwards(tree, start)} table "~up") as "~path"`, allOf(sql`${id} = "~id"`, visible)),
    ),
  );
  if (options?.required && !path.some(({ isOwn }) => isOwn)) throw new NotFoundError();
  const unvisited = new Map(path.filter(({ isOwn }) => !isOwn).map((step) => [step.id, step]));
  const ancestors: Values[] = [];
  for (let step = path.find(({ isOwn }) => isOwn); step; ) {
    step = unvisited.get(step.parent!);
    unvisited.delete(step?.id as string);
    if ((step?.row?.[tree.idKey] ?? null) !== null) ancestors.push(step!.row!);
  }
  return ancestors.reverse() as RowOf<T>[];
}

/** The table as a query that goes by its name knows it: without its schema. */
function unqualified(model: Model): Model {
  return model.schema === undefined ? model : modelOf(alias(model.table, model.name));
}

/** Selects a query's rows as the table's. The query goes by the table's name, which inside it still means the table. */
function selectAs(plain: Transaction, { model, idKey }: Tree, rows: SQL): PromiseLike<Values[]> {
  const named = unqualified(model);
  const ordering = named.concerns.find(({ definition }) => definition.order);
  const found = plain.$with(model.name, model.columns).as(rows);
  const order = [...(ordering?.definition.order?.(ordering) ?? []), named.columns[idKey]!];
  return uncached(
    plain
      .with(found)
      .select(model.columns)
      .from(found)
      .orderBy(...order),
  );
}

/**
 * The roots, or the one `root`, each with nested `children` in list order. A row that does not show, or does not meet
 * `where`, is left out with all that is below it.
 *
 * @example const [folder] = await findTree(db, folders, { root: { id }, depth: 3 });
 */
export async function findTree<T extends PgTable>(
  db: Database,
  table: Having<T, 'tree'>,
  options: FindTreeOptions<NoInfer<T>> = {},
): Promise<TreeNode<RowOf<T>>[]> {
  const self = branching.onTable(table);
  const tree = treeOf(self);
  const { model, id, idKey, parentId } = tree;
  const { depth } = options;
  if ('children' in model.columns) self.refuse('cannot nest rows that have a column "children". Give it another key.');
  if (depth !== undefined && !isDepth(depth)) throw invalid('depth', 'must be a whole number from 1');
  // `{ root: undefined }`, as from a lookup that found nothing, must not read every tree.
  const root = 'root' in options ? keyIn(tree, options.root) : undefined;
  const first = root ? sql`${id} = ${root}` : sql`${parentId} is null`;
  // The only cycle that a walk down can meet leads back to its start.
  const further = allOf(root && sql`${id} <> ${root}`, depth === undefined ? undefined : sql`"~level" < ${depth}::int`);
  // Each further column is copied with every row, so the levels are counted only where there is a depth.
  const [top, above, below] = depth === undefined ? [] : [sql`, 1 as "~level"`, sql`, "~level"`, sql`, "~level" + 1`];
  const parents = sql`select ${unqualified(model).columns[idKey]} as "~id"${above} from "~down" as ${sql.identifier(model.name)}`;
  const rows = await readRows(db, model, options, (plain, visible) => {
    const walk = sql`with recursive "~down" as (
      select ${table}.*${top} from ${table} where ${allOf(first, visible)} union all
      select ${table}.*${below} from (${parents}) as "~above"
      join ${table} on ${allOf(sql`${parentId} = "~id"`, further, visible)}) table "~down"`;
    return selectAs(plain, tree, walk);
  });
  if (options.required && rows.length === 0) throw new NotFoundError();
  return nest(rows as TreeNode<Values>[], tree, root && codecOf(id).toKey((options.root as Values)[idKey])) as TreeNode<
    RowOf<T>
  >[];
}

function nest(rows: TreeNode<Values>[], { idKey, key }: Tree, root: unknown): TreeNode<Values>[] {
  // The two columns may be read as different types, such as a number and a bigint. Text suits both, but takes longer.
  const kind = typeof rows[0]?.[idKey];
  const areAlike = kind !== 'object' && rows.every((row) => row[key] === null || typeof row[key] === kind);
  const keyOf = areAlike ? (value: unknown) => value : String;
  const byId = new Map<unknown, TreeNode<Values>>();
  for (const row of rows) {
    row.children = [];
    byId.set(keyOf(row[idKey]), row);
  }
  const start = root === undefined ? undefined : rows.find((row) => String(row[idKey]) === String(root));
  const tops: TreeNode<Values>[] = [];
  for (const row of rows) {
    const parent = row === start || row[key] === null ? undefined : byId.get(keyOf(row[key]));
    (parent?.children ?? tops).push(row);
  }
  return tops;
}
