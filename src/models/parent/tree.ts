import { count, isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import { bigint, foreignKey, index, text, uuid } from 'drizzle-orm/pg-core';
import type {
  Applied,
  AppliedToTable,
  BigIntBuilder,
  Builder,
  ColumnOptions,
  ColumnSet,
  CreateSteps,
  CreateWrite,
  Finding,
  LockClaim,
  Tag,
  TargetedWrite,
  TextBuilder,
  Transaction,
  UpdateSteps,
  UpdateWrite,
  UuidBuilder,
} from '../../toolkit/index.js';
import {
  allOf,
  defineConcern,
  describeColumn,
  linkOf,
  lockTogether,
  modelOf,
  resolveTarget,
  uncached,
} from '../../toolkit/index.js';
import { checkAmongThemselves, checkPaths, claimPaths, shiftsSiblings, type Tree } from './ancestors.js';
import { holdBack } from './hold-back.js';
import { owningLink, type ParentLink, referenceIn } from './links.js';
import { createSteps, namedParents, nextParents, ownParents, setReferences, updateSteps } from './rule.js';
import { findStrays } from './strays.js';

interface ParentBuilders {
  cuid2: TextBuilder;
  uuid: UuidBuilder;
  uuidv7: UuidBuilder;
  identity: BigIntBuilder;
}

export interface TreeOptions<TType extends keyof ParentBuilders = keyof ParentBuilders> {
  /** The `type` of the table's `idColumn`. */
  type?: TType;
  /** The most levels that a tree may have. A root is at level 1. */
  maxDepth?: number | undefined;
  /** `false` leaves the foreign key out of `concernIndexes`, for a column that has its own. */
  foreignKey?: boolean;
}

const COLUMNS: Record<keyof ParentBuilders, () => Builder> = {
  cuid2: () => text(),
  uuid: () => uuid(),
  uuidv7: () => uuid(),
  identity: () => bigint({ mode: 'number' }),
};

type Branching = AppliedToTable<{ parentId: Builder }, TreeOptions>;

export const branching = /* @__PURE__ */ defineConcern({
  name: 'tree',
  label: 'treeColumn',
  options: { type: 'cuid2', maxDepth: undefined, foreignKey: true } as TreeOptions,
  check({ type, maxDepth }, refuse) {
    if (!Object.hasOwn(COLUMNS, type!)) refuse(`type must be one of: ${Object.keys(COLUMNS).join(', ')}.`);
    if (maxDepth !== undefined && !isDepth(maxDepth)) refuse('maxDepth must be a whole number from 1.');
  },
  columns: ({ type }) => ({ parentId: COLUMNS[type!]() }),
  // It names no other column, but a concern with `references` gets the tenant as a plain value.
  references: () => ({}),
  provides: { holdBack, parentLink: linkIn },
  indexes(self, kit) {
    const { id, parentId } = treeOf(self, kit.model);
    const name = kit.name(`${parentId.name}_fk`);
    // The tenant does not lead the index: the foreign key's checks and the walks go by the parent alone.
    const byParent = index(kit.name(`${parentId.name}_idx`)).on(parentId);
    const reference = foreignKey({ name, columns: [parentId], foreignColumns: [id] });
    return self.options.foreignKey ? [byParent, reference] : [byParent];
  },
  diagnose: async (self, db) => [...(await findStrays(db, linkIn(self))), ...(await findMisplaced(db, treeOf(self)))],
  create: planting,
  update: (self, write) => moving(self, write) ?? staying(self, write, updateSteps([linkIn(self)], write), write),
  delete: (self, write) => staying(self, write),
});

export function isDepth(value: unknown): boolean {
  return Number.isInteger(value) && (value as number) >= 1 && (value as number) < 2 ** 31;
}

/** The tree of a table, an alias or a subquery. */
export function treeOf(
  { columns: { parentId }, keys, options, refuse }: Applied<{ parentId: Builder }, TreeOptions>,
  model = modelOf(parentId),
): Tree {
  const [idKey, id] =
    Object.entries(model.columns).find(([, column]) => column.primary) ??
    refuse('needs a primary key of one column. Add idColumn().');
  if (describeColumn(id).kind !== describeColumn(parentId).kind)
    refuse(`({ type }) must be that of ${idKey}. Give it the same type as idColumn(), or a column of your own.`);
  return { model, id, idKey, parentId, key: keys.parentId, maxDepth: options.maxDepth };
}

function linkIn(self: Branching): ParentLink {
  const { model, key } = treeOf(self);
  return { ...linkOf(model, key, model)!, key, inherit: false };
}

function planting(self: Branching, write: CreateWrite): CreateSteps {
  const [tree, link] = [treeOf(self), linkIn(self)];
  const { table } = self;
  const { key, maxDepth } = tree;
  const { reads, fill: check } = createSteps([link], write);
  const keys = [key, ...(owningLink(tree.model)?.from ?? [])];
  const isPlain = write.values.every((row) =>
    keys.every((own) => (row[own] === undefined ? !tree.model.columns[own]!.hasDefault : !isSQLWrapper(row[own]))),
  );
  // As a `fill` the check would count as writing the parent, and the lists of siblings would be locked after the rows.
  // So it follows the locks, as a claim that sorts last, unless the parent has yet to be worked out.
  const checking: LockClaim = {
    table,
    name: '~check',
    wanted: undefined,
    take: async () => {},
    held: (_, tx) => check!(tx),
  };
  return {
    reads: reads!,
    lockRelated: lockTogether((tx) => {
      const named = namedParents(link, write.values);
      const wanted = allOf(named, ownParents(tx, write, link));
      const claim = maxDepth || shiftsSiblings(tree) ? claimPaths(tree, wanted) : { table, name: 'parents', wanted };
      return named ? [claim, ...(isPlain ? [checking] : [])] : [];
    }),
    ...(!isPlain && { fill: check! }),
    followUp: async (tx, rows) => (maxDepth ? checkPaths(tx, tree, rows, true) : checkAmongThemselves(tree, rows)),
  };
}

/**
 * The rows whose locks a write needs. Targets given by key count whether or not they are deleted: that may change
 * during the wait, and their locks would then come out of order.
 */
function namedRows(tx: Transaction, link: ParentLink, write: TargetedWrite): SQL | undefined {
  const { targets, where } = write;
  return targets ? allOf(resolveTarget(link.child, targets).where, ownParents(tx, write, link)) : where;
}

/** The steps of an update that may give rows another parent. */
function moving(self: Branching, write: UpdateWrite): UpdateSteps | undefined {
  const tree = treeOf(self);
  const keys = [tree.key, tree.idKey];
  if (!write.touches(...keys)) return undefined;
  const link = linkIn(self);
  const references = setReferences([link], write);
  const place = (row: Record<string, unknown>): unknown => referenceIn(tree.model, keys, row);
  return {
    ...updateSteps([link], write),
    lockRelated: lockTogether((tx) => {
      const where = namedRows(tx, link, write);
      const parents = nextParents(link, { where }, references);
      return [claimPaths(tree, where), claimPaths(tree, allOf(parents, ownParents(tx, write, link)))];
    }),
    followUp(tx, changes) {
      const moved = changes.filter(({ before, after }) => place(before) !== place(after!));
      return checkPaths(
        tx,
        tree,
        moved.map(({ after }) => after!),
        false,
      );
    },
  };
}

/**
 * The locks of a write that moves no row, and yet locks others of the table: parents, or siblings that shift. They have
 * to come in the order that a move keeps.
 */
function staying(
  self: Branching,
  write: TargetedWrite,
  steps?: UpdateSteps,
  update?: UpdateWrite,
): UpdateSteps | undefined {
  const { table, model } = self;
  const tree = treeOf(self);
  const counters = model.concerns.filter((other) => other.definition.parents?.(other).includes(table));
  const watched = [...model.liveKeys, ...counters.flatMap(({ reads }) => reads)];
  const locksOthers = (counters.length > 0 || shiftsSiblings(tree)) && (!update || update.touches(...watched));
  if (!steps && !locksOthers) return undefined;
  const link = linkIn(self);
  function claims(tx: Transaction): LockClaim[] {
    const where = namedRows(tx, link, write);
    if (shiftsSiblings(tree)) return [claimPaths(tree, where)];
    return [where, nextParents(link, { where }, {})].map((wanted) => ({ table, name: 'parents', wanted }));
  }
  return { ...steps, lockRelated: lockTogether(claims) };
}

/** Looks for what ordinary writes have left: rows that no root leads to, and rows that are too deep. */
async function findMisplaced(db: Transaction, { model, id, parentId, key, maxDepth }: Tree): Promise<Finding[]> {
  const { table } = model;
  // A row whose parent is missing has been reported already, and counts as a root here.
  const walk = sql`(with recursive "~down"("~id", "~level") as (
    select "~id", 1 from (select ${id}, ${parentId} from ${table}) as "~row"("~id", "~parent")
    where not exists (select from ${table} where ${id} = "~parent") union all
    select ${id}, "~level" + 1 from "~down" join ${table} on ${parentId} = "~id") table "~down") as reached`;
  const fields = {
    lost: sql`(select count(*) from ${table}) - count(*)`.mapWith(Number),
    deep: count(sql`case when "~level" > ${maxDepth ?? null}::int then 1 end`),
  };
  const [{ lost = 0, deep = 0 } = {}] = await uncached(db.select(fields).from(walk));
  const cycle = `${lost} of the rows are on a cycle of ${key}, or below one.`;
  const depth = `${deep} of the rows are deeper than ${maxDepth} levels.`;
  return [
    ...(lost ? [{ code: 'tree_cycle', problem: cycle, fix: `Set ${key} to NULL in one row of each cycle.` }] : []),
    ...(deep ? [{ code: 'tree_too_deep', problem: depth, fix: 'Move those rows up, or raise maxDepth.' }] : []),
  ];
}

/**
 * `parentId`: a row's parent in the same table, or NULL for a root. `concernIndexes` adds its foreign key and its index.
 * Helpers refuse a cycle, and a parent that is missing, soft-deleted or another tenant's.
 *
 * @example pgTable('folders', { ...idColumn(), ...treeColumn({ maxDepth: 8 }) }, (t) => concernIndexes(t));
 */
export function treeColumn<
  TType extends keyof ParentBuilders = 'cuid2',
  TKey extends string = 'parentId',
  TColumn extends Builder = ParentBuilders[TType],
>(options?: TreeOptions<TType> & ColumnOptions<TKey, TColumn>): ColumnSet<TKey, TColumn, Tag<'tree'>> {
  return branching.columnsAs(options);
}
