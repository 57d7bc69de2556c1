import assert from 'node:assert/strict';
import { concernIndexes, findTree, idColumn, isDescendantOf, softDeleteColumns, treeColumn } from 'drizzle-concerns';
import { getTableColumns, sql } from 'drizzle-orm';
import { pgTable, text } from 'drizzle-orm/pg-core';
import type { Database } from '../../test/support/drivers.js';
import type { Case } from '../case.js';
import { asIs, compare } from '../compare.js';
import { MILLION } from '../datasets.js';

const SUBTREE = 10_000;
const TREES = MILLION / SUBTREE;
const ROOT = 7;

const nodes = pgTable(
  'nodes',
  {
    ...idColumn({ type: 'identity' }),
    name: text('name').notNull(),
    ...treeColumn({ type: 'identity' }),
    ...softDeleteColumns(),
  },
  (t) => concernIndexes(t),
);

/** The trees' rows are interleaved, as when they grow side by side. Each node has up to ten children. */
const fill = `insert into nodes (id, name, parent_id)
  select n * ${TREES} + tree, 'Node ' || n, case when n > 0 then (n - 1) / 10 * ${TREES} + tree end
  from generate_series(0, ${SUBTREE - 1}) n, generate_series(1, ${TREES}) tree order by 1`;

type Node = typeof nodes.$inferSelect & { children: Node[] };

async function treeByHand(db: Database): Promise<Node[]> {
  const subtree = db.$with('nodes', getTableColumns(nodes)).as(sql`with recursive subtree as (
    select * from nodes where id = ${ROOT} and deleted_at is null union all
    select nodes.* from nodes join subtree on nodes.parent_id = subtree.id where nodes.deleted_at is null) table subtree`);
  const rows = await db.with(subtree).select(getTableColumns(nodes)).from(subtree).orderBy(nodes.id);
  const byId = new Map<number | null, Node>(rows.map((row) => [row.id, Object.assign(row, { children: [] })]));
  for (const node of byId.values()) byId.get(node.parentId)?.children.push(node);
  return [byId.get(ROOT)!];
}

function descendantsByHand(db: Database) {
  const below = sql`${nodes.id} in (with recursive subtree as (
    select id from nodes where parent_id = ${ROOT} union all
    select nodes.id from nodes join subtree on nodes.parent_id = subtree.id) table subtree)`;
  return db.select().from(nodes).where(below).orderBy(nodes.id);
}

function sizeOf(rows: readonly Node[]): number {
  return rows.reduce((size, { children }) => size + 1 + sizeOf(children), 0);
}

export const trees: Case = {
  datasets: [{ table: nodes, fill }],
  async *lines(bench) {
    const common = {
      baseline: 'A recursive CTE by hand',
      rounds: 30,
      same: asIs,
      target: { ratio: 1.2, statements: 1 },
    };
    yield compare<Node[]>(bench, {
      ...common,
      work: '`findTree` of 10,000 nodes, 1M rows',
      ours: {
        run: (db) => findTree(db, nodes, { root: { id: ROOT } }),
        check: (rows) => assert.equal(sizeOf(rows), SUBTREE),
      },
      theirs: { run: treeByHand },
    });
    yield compare<object[]>(bench, {
      ...common,
      work: '`isDescendantOf`, the same subtree',
      ours: {
        run: (db) =>
          db
            .select()
            .from(nodes)
            .where(isDescendantOf(nodes, { id: ROOT }))
            .orderBy(nodes.id),
        check: (rows) => assert.equal(rows.length, SUBTREE - 1),
      },
      theirs: { run: descendantsByHand },
    });
  },
};
