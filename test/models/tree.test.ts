import { eq, isNotNull, not, sql } from 'drizzle-orm';
import { alias, pgSchema, pgTable, text } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  checkDatabase,
  concernIndexes,
  counterColumn,
  createRow,
  createRows,
  findAncestors,
  findTree,
  hardDelete,
  idColumn,
  isAncestorOf,
  isDescendantOf,
  isRoot,
  managed,
  moveTo,
  positionColumn,
  purgeDeleted,
  rankColumn,
  restore,
  scoped,
  slugColumn,
  softDelete,
  softDeleteColumns,
  TargetError,
  tenantColumn,
  treeColumn,
  updateEach,
  updateRows,
  upsertRows,
  ValidationError,
  withCounter,
} from '../../src/index.js';
import { drizzleMajor, useDatabase } from '../support/database.js';

const MAX_DEPTH = 4;
const folders = pgTable(
  'folders',
  {
    ...idColumn({ type: 'identity' }),
    ...tenantColumn(),
    ...treeColumn({ type: 'identity', maxDepth: MAX_DEPTH }),
    ...positionColumn({ scope: 'parentId' }),
    ...counterColumn(),
    ...softDeleteColumns({ cascade: () => [folders.parentId] }),
  },
  (t) => concernIndexes(t),
);
withCounter(folders, 'parentId', folders.count);
const wiki = pgSchema('wiki');
const pages = wiki.table(
  'pages',
  {
    ...idColumn(),
    title: text('title'),
    ...treeColumn(),
    ...rankColumn({ scope: 'parentId' }),
    ...slugColumn({ from: 'title', scope: 'parentId' }),
    ...softDeleteColumns(),
  },
  (t) => concernIndexes(t),
);

const t = useDatabase({ folders, wiki, pages }, { relationsV0: () => ({}), relationsV1: () => ({}) });
const as = (tenant) => scoped(t.db, { tenant });
const ids = (rows) => rows.map((row) => row.id);
const outline = (nodes) =>
  nodes.map(({ id, children }) => (children.length ? `${id}(${outline(children)})` : id)).join(' ');
const page = (id, parentId = null) => ({ id, parentId, title: 'Page' });
const seed = () => createRows(t.db, pages, [page('c', 'b'), page('a'), page('d', 'a'), page('b', 'a'), page('e')]);

describe('reading a tree', () => {
  test('findTree nests in list order, from the roots or from a row, in one statement', async () => {
    await seed();
    expect(await t.record(async () => expect(outline(await findTree(t.db, pages))).toBe('a(d b(c)) e'))).toHaveLength(
      1,
    );
    expect(outline(await findTree(t.db, pages, { depth: 2 }))).toBe('a(d b) e');
    expect(outline(await findTree(t.db, pages, { where: not(eq(pages.id, 'b')) }))).toBe('a(d) e');
    const [c] = await t.db.select().from(pages).where(eq(pages.id, 'c'));
    expect(await findTree(t.db, pages, { root: c })).toEqual([{ ...c, children: [] }]);
    await softDelete(t.db, pages, { id: 'b' });
    expect(outline(await findTree(t.db, pages, { root: { id: 'a' } }))).toBe('a(d)');
    const [deleted] = await findTree(t.db, pages, { root: { id: 'b' }, withDeleted: true });
    expect(deleted).toMatchObject({ deletedAt: expect.any(Date), children: [{ id: 'c' }] });
  });

  test('findAncestors gives the root first, in one statement, without deleted rows', async () => {
    const [c, a, , b] = await seed();
    expect(await t.record(async () => expect(await findAncestors(t.db, pages, c)).toEqual([a, b]))).toHaveLength(1);
    expect(await findAncestors(t.db, pages, a)).toEqual([]);
    await softDelete(t.db, pages, b);
    expect(await findAncestors(t.db, pages, c)).toEqual([a]);
    expect(await findAncestors(t.db, pages, b)).toEqual([]);
    expect(ids(await findAncestors(t.db, pages, c, { withDeleted: true }))).toEqual(['a', 'b']);
  });

  test('conditions take a table, an alias, a subquery and relational fields, and are never NULL', async () => {
    const [c, a] = await seed();
    const db = scoped(t.db);
    for (const source of [pages, alias(pages, 'other'), db.select().from(pages).as('some')]) {
      const found = async (where) =>
        ids(await db.select().from(source).where(where))
          .sort()
          .join('');
      expect(await found(isRoot(source))).toBe('ae');
      expect(await found(isDescendantOf(source, a))).toBe('bcd');
      expect(await found(isAncestorOf(source, c))).toBe('ab');
      expect(await found(not(isAncestorOf(source, c)))).toBe('cde');
    }
    const below = (fields) => isDescendantOf(fields, a);
    expect(await db.query.pages.findMany({ where: drizzleMajor === 1 ? { RAW: below } : below })).toHaveLength(3);
    expect([a, c].map(isRoot(pages).matches)).toEqual([true, false]);
  });

  test("another tenant's row, and a key that the column cannot hold, find nothing", async () => {
    const root = await createRow(as('a'), folders, {});
    const child = await createRow(as('a'), folders, { parentId: root.id });
    for (const [db, row] of [
      [as('b'), child],
      [as('a'), { id: 'x' }],
    ]) {
      expect(await findAncestors(db, folders, row)).toEqual([]);
      expect(await findTree(db, folders, { root: row })).toEqual([]);
      expect(await db.select().from(folders).where(isAncestorOf(folders, row))).toEqual([]);
    }
    await expect(findTree(t.db, folders, { root: undefined })).rejects.toThrow(TargetError);
    await expect(findTree(t.db, folders, { depth: 0 })).rejects.toThrow(ValidationError);
  });

  test('reads end on a cycle from raw SQL, checkDatabase reports it, and a move repairs it', async () => {
    const [c, a] = await seed();
    await t.query(`update wiki.pages set parent_id = 'c' where id = 'a'`);
    expect(outline(await findTree(t.db, pages, { root: a }))).toBe('a(d b(c))');
    expect(ids(await findAncestors(t.db, pages, c))).toEqual(['a', 'b']);
    expect(await t.db.$count(pages, isDescendantOf(pages, a))).toBe(3);
    expect(await checkDatabase(t.db, [pages])).toMatchObject([{ code: 'tree_cycle' }]);
    await updateRows(t.db, pages, a, { parentId: 'e' });
    expect(await checkDatabase(t.db, [pages])).toEqual([]);
  });
});

describe('writing a tree', () => {
  test('no write makes a cycle', async () => {
    const [c, a] = await seed();
    const swap = sql`case id when 'a' then 'e' else 'a' end`;
    for (const write of [
      () => updateRows(t.db, pages, a, { parentId: 'a' }),
      () => updateRows(t.db, pages, a, { parentId: 'c' }),
      () => updateRows(t.db, pages, isRoot(pages), { parentId: swap }),
      () => moveTo(t.db, pages, a, { before: c }),
      () => createRow(t.db, pages, page('x', 'x')),
      () => upsertRows(t.db, pages, [page('a', 'c')], { on: 'id' }),
      () => upsertRows(t.db, pages, [page('x', 'c'), page('a', 'x')], { on: 'id' }),
      () =>
        updateEach(t.db, pages, [
          { id: 'a', parentId: 'e' },
          { id: 'e', parentId: 'c' },
        ]),
      async () => managed(t.db).update(pages).set({ parentId: 'c' }).where(eq(pages.id, 'a')),
      () => createRows(t.db, pages, [page('x', 'y'), page('y', 'x')]),
    ])
      await expect(write()).rejects.toThrow('parentId cannot be the row itself or one of its descendants');
    expect(outline(await findTree(t.db, pages))).toBe('a(d b(c)) e');
  });

  test('one write may turn a parent and its child round', async () => {
    await seed();
    await updateRows(t.db, pages, [{ id: 'a' }, { id: 'b' }], { parentId: sql`case id when 'a' then 'b' end` });
    expect(ids(await findAncestors(t.db, pages, { id: 'd' }))).toEqual(['b', 'a']);
  });

  test('a chain of 2,000 rows is created, moved and read', async () => {
    const chain = Array.from({ length: 2000 }, (_, at) => ({ id: `${at}`, parentId: at ? `${at - 1}` : null }));
    await t.db.insert(pages).values(chain.map((row) => ({ ...row, rank: 'a0', slug: 'page' })));
    await t.query('analyze wiki.pages');
    await expect(updateRows(t.db, pages, { id: '0' }, { parentId: '1999' })).rejects.toThrow(ValidationError);
    expect(await findAncestors(t.db, pages, { id: '1999' })).toHaveLength(1999);
  });

  test('the foreign key holds, a purge takes leaves first, and checkDatabase reports depth', async () => {
    const rows = [null, 1, 2, 3, 4].map((parentId, at) => ({ parentId, tenantId: 'a', position: 1, count: +(at < 4) }));
    await t.db.insert(folders).values(rows);
    expect(await checkDatabase(t.db, [folders])).toMatchObject([{ code: 'tree_too_deep' }]);
    await expect(hardDelete(t.db, folders, { id: 1 })).rejects.toThrow(ValidationError);
    await softDelete(t.db, folders, { id: 1 });
    expect(await restore(t.db, folders, allRows)).toHaveLength(5);
    await softDelete(t.db, folders, isNotNull(folders.parentId));
    expect(await purgeDeleted(t.db, folders, { batchSize: 1 })).toBe(4);
  });

  test('refuses bad options', () => {
    expect(() => treeColumn({ maxDepth: 0 })).toThrow(ConfigError);
    expect(() => treeColumn({ type: 'serial' })).toThrow(ConfigError);
    const mixed = pgTable('mixed', { ...idColumn({ type: 'uuid' }), ...treeColumn() });
    expect(() => isDescendantOf(mixed, { id: 1 })).toThrow('must be that of id');
  });
});

test('random writes agree with a tree in memory', async () => {
  const pick = fc.nat(30);
  const kind = fc.constantFrom('create', 'create', 'create', 'update', 'move', 'move', 'delete', 'restore');
  const steps = fc.array(fc.tuple(kind, pick, pick), { minLength: 40, maxLength: 40 });
  const refusals = new Set();
  const property = fc.asyncProperty(steps, async (drawn) => {
    await t.reset();
    const db = as('a');
    const top = { id: null, children: [] };
    const nodes = [];
    const above = (node) => (node === top ? [] : [...above(node.parent), node]);
    const height = (node) => 1 + Math.max(0, ...nodes.filter(({ parent }) => parent === node).map(height));
    const leave = (node) => node.parent.children.splice(node.parent.children.indexOf(node), 1);
    const isLive = (node) => above(node).every(({ deleted }) => !deleted);

    async function attempt(problem, write, apply) {
      if (!problem) return apply(await write());
      refusals.add(problem);
      await expect(write()).rejects.toThrow(problem);
    }
    function problemOf(node, parent) {
      if (!isLive(parent)) return 'does not exist';
      if (above(parent).includes(node)) return 'itself';
      return above(parent).length + (node ? height(node) : 1) > MAX_DEPTH && 'deeper';
    }

    for (const [step, first, second] of drawn) {
      const node = nodes[first % nodes.length];
      const parent = nodes[second % (nodes.length + 1)] ?? top;
      if (step === 'create' || !node) {
        const add = ({ id }) => parent.children.push(nodes[nodes.push({ id, parent, children: [] }) - 1]);
        await attempt(problemOf(undefined, parent), () => createRow(db, folders, { parentId: parent.id }), add);
      } else if (step === 'restore') {
        const gone = nodes.filter(({ deleted }) => deleted);
        const target = gone[first % gone.length];
        if (!target) continue;
        const back = () => Object.assign(target, { deleted: false }).parent.children.push(target);
        await attempt(!isLive(target.parent) && 'does not exist', () => restore(db, folders, { id: target.id }), back);
      } else if (!isLive(node)) {
        expect(await updateRows(db, folders, { id: node.id }, { parentId: parent.id })).toEqual([]);
      } else if (step === 'delete') {
        await softDelete(db, folders, { id: node.id });
        leave(Object.assign(node, { deleted: true }));
      } else if (parent !== node.parent) {
        const scope = { parentId: parent.id };
        const write = () =>
          step === 'move'
            ? moveTo(db, folders, { id: node.id }, { scope, position: 1 })
            : updateRows(db, folders, { id: node.id }, scope);
        await attempt(problemOf(node, parent), write, () => {
          leave(node);
          Object.assign(node, { parent }).parent.children[step === 'move' ? 'unshift' : 'push'](node);
        });
      }
    }
    const sorted = (rows) => ids(rows).sort();
    const unordered = (rows) =>
      rows.map(({ id, children }) => ({ id, children: unordered(children) })).sort((a, b) => a.id - b.id);
    // A restored row goes back to the position that it had, which the model does not follow.
    const shape = drawn.some(([step]) => step === 'restore') ? unordered : (rows) => rows;
    expect(outline(shape(await findTree(db, folders)))).toBe(outline(shape(top.children)));
    for (const node of nodes.filter(isLive)) {
      expect(ids(await findAncestors(db, folders, { id: node.id }))).toEqual(ids(above(node.parent)));
      const below = nodes.filter((other) => isLive(other) && above(other.parent).includes(node));
      expect(sorted(await db.select().from(folders).where(isDescendantOf(folders, node)))).toEqual(sorted(below));
    }
    expect(await checkDatabase(t.db, [folders])).toEqual([]);
  });
  await fc.assert(property, { seed: 16, numRuns: 4, endOnFailure: true });
  expect([...refusals].sort()).toEqual(['deeper', 'does not exist', 'itself']);
});
