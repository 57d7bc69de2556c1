import { inArray } from 'drizzle-orm';
import { integer, pgTable, unique } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  byPosition,
  concernIndexes,
  createRows,
  hardDelete,
  moveHigher,
  moveLower,
  moveTo,
  moveToBottom,
  moveToTop,
  notDeleted,
  positionColumn,
  rankColumn,
  reorder,
  restore,
  softDelete,
  softDeleteColumns,
  updateRows,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const variants = [
  { name: 'plain', options: {} },
  { name: 'unique_top', options: { addAt: 'top' }, isUnique: true },
  { name: 'descending', options: { direction: 'desc', addAt: 'top' } },
  { name: 'descending_unique', options: { direction: 'desc' }, isUnique: true },
  { name: 'ranked', options: {}, ranked: true },
  { name: 'ranked_unique_top', options: { addAt: 'top' }, ranked: true, isUnique: true },
  { name: 'from_zero', options: { startAt: 0 } },
  { name: 'from_zero_unique_top', options: { startAt: 0, addAt: 'top' }, isUnique: true },
  { name: 'from_zero_descending_unique', options: { startAt: 0, direction: 'desc' }, isUnique: true },
].map((variant) => ({
  ...variant,
  table: pgTable(
    variant.name,
    {
      id: integer('id').primaryKey(),
      list: integer('list'),
      ...(variant.ranked ? rankColumn : positionColumn)({ scope: 'list', key: 'position', ...variant.options }),
      ...softDeleteColumns(),
    },
    (t) => [...concernIndexes(t), ...(variant.isUnique ? [unique().on(t.list, t.position).nullsNotDistinct()] : [])],
  ),
}));
const t = useDatabase(Object.fromEntries(variants.map(({ name, table }) => [name, table])));

const LISTS = [1, 2, null];
const list = fc.constantFrom(...LISTS);
const position = fc.integer({ min: -1, max: 9 });
const pick = fc.nat(999);
const picks = fc.array(pick, { minLength: 1, maxLength: 4 });
const kind = (...kinds) => fc.constantFrom(...kinds);
const operation = fc.oneof(
  fc.record({ kind: kind('create'), lists: fc.array(list, { minLength: 1, maxLength: 3 }) }),
  fc.record({ kind: kind('insert'), list, picks }),
  fc.record({ kind: kind('moveHigher', 'moveLower'), pick }),
  fc.record({ kind: kind('moveToTop', 'moveToBottom'), pick }),
  fc.record({ kind: kind('position'), pick, position }),
  fc.record({ kind: kind('before', 'after'), pick, anchor: pick }),
  fc.record({ kind: kind('rescope', 'reposition'), picks, list, position }),
  fc.record({ kind: kind('hardDelete', 'softDelete', 'softDelete'), picks }),
  fc.record({ kind: kind('restore'), pick }),
  fc.record({ kind: kind('reorder'), list, picks }),
);

/** Runs each operation on the table and on plain arrays, which hold each list's ids from the lowest value up. */
function simulate({ table, options, ranked }) {
  const { db } = t;
  const descending = options.direction === 'desc';
  const lowest = options.startAt ?? 1;
  const atStart = options.addAt === 'top' && !descending;
  const arrays = new Map(LISTS.map((key) => [key, []]));
  const deleted = new Map();
  let lastId = 0;

  const live = () => [...arrays.values()].flat();
  const choose = (ids, indexes) => [...new Set(indexes.flatMap((index) => ids[index % ids.length] ?? []))];
  const keyOf = (id) => LISTS.find((key) => arrays.get(key).includes(id));
  const rowsOf = (ids) => ids.map((id) => ({ id }));
  const remove = (id) => arrays.get(keyOf(id)).splice(arrays.get(keyOf(id)).indexOf(id), 1);
  const insert = (key, at, ...ids) => arrays.get(key).splice(Math.max(at, 0), 0, ...ids);
  const add = (key, ...ids) => insert(key, atStart ? 0 : Number.MAX_SAFE_INTEGER, ...ids);
  const up = descending ? 1 : -1;

  async function move({ pick }, run, indexOf, key) {
    const [id] = choose(live(), [pick]);
    if (id === undefined) return;
    const before = JSON.stringify([...arrays]);
    const [own, from] = [keyOf(id), arrays.get(keyOf(id)).indexOf(id)];
    remove(id);
    insert(key === undefined ? own : key, indexOf(from, id), id);
    const moved = await run({ id });
    expect(moved.map((row) => row.id)).toEqual(before === JSON.stringify([...arrays]) ? [] : [id]);
    if (moved[0] && !ranked) expect(moved[0].position).toBe(arrays.get(keyOf(id)).indexOf(id) + lowest);
  }

  function beside(op, side) {
    const [anchor] = choose(live(), [op.anchor]);
    const key = keyOf(anchor);
    const indexOf = (from, id) => (id === anchor ? from : arrays.get(key).indexOf(anchor) + (side > 0 ? 1 : 0));
    return move(op, (row) => moveTo(db, table, row, { [op.kind]: { id: anchor } }), indexOf, key);
  }

  const operations = {
    create({ lists }) {
      const rows = lists.map((key) => ({ id: ++lastId, list: key }));
      for (const row of rows) add(row.list, row.id);
      return createRows(db, table, rows);
    },
    insert({ list, picks }) {
      if (ranked) return;
      const rows = [];
      const length = arrays.get(list).length;
      const wanted = [...new Set(picks.map((index) => (index % (length + 1)) + lowest))];
      for (const position of wanted) rows.push({ id: ++lastId, list, position });
      for (const row of rows.toSorted((a, b) => a.position - b.position)) insert(list, row.position - lowest, row.id);
      return createRows(db, table, rows);
    },
    moveHigher: (op) =>
      move(
        op,
        (row) => moveHigher(db, table, row),
        (from) => from + up,
      ),
    moveLower: (op) =>
      move(
        op,
        (row) => moveLower(db, table, row),
        (from) => from - up,
      ),
    moveToTop: (op) =>
      move(
        op,
        (row) => moveToTop(db, table, row),
        () => up * 1000,
      ),
    moveToBottom: (op) =>
      move(
        op,
        (row) => moveToBottom(db, table, row),
        () => -up * 1000,
      ),
    position: (op) =>
      move(
        op,
        (row) => moveTo(db, table, row, { position: op.position }),
        () => op.position - lowest,
      ),
    before: (op) => beside(op, up),
    after: (op) => beside(op, -up),
    rescope({ picks, list }) {
      const source = arrays.get(LISTS[picks[0] % 3]);
      const stayers = choose(arrays.get(list), picks);
      const ids = source === arrays.get(list) ? [] : source.filter((id) => choose(source, picks).includes(id));
      ids.forEach(remove);
      add(list, ...ids);
      return updateRows(db, table, inArray(table.id, [...ids, ...stayers]), { list });
    },
    reposition({ picks, list, position }) {
      if (ranked) return;
      const chosen = choose(live(), picks);
      const groups = LISTS.map((key) => [key, arrays.get(key).filter((id) => chosen.includes(id))]);
      const [first] = groups.filter(([, ids]) => ids.length > 0);
      const changesList = first && picks.length % 2 === 0;
      for (const [key, ids] of changesList ? [first] : groups) {
        ids.forEach(remove);
        insert(changesList ? list : key, position - lowest, ...ids);
      }
      return updateRows(
        db,
        table,
        rowsOf(changesList ? first[1] : chosen),
        changesList ? { list, position } : { position },
      );
    },
    hardDelete({ picks }) {
      const ids = choose([...live(), ...deleted.keys()], picks);
      for (const id of ids) deleted.delete(id) || remove(id);
      return hardDelete(db, table, rowsOf(ids));
    },
    softDelete({ picks }) {
      const ids = choose(live(), picks);
      for (const id of ids) {
        deleted.set(id, keyOf(id));
        remove(id);
      }
      return softDelete(db, table, rowsOf(ids));
    },
    async restore({ pick }) {
      const [id] = choose([...deleted.keys()], [pick]);
      if (id === undefined) return;
      add(deleted.get(id), id);
      deleted.delete(id);
      await restore(db, table, { id });
      // A rank comes back where it was, which the arrays do not record.
      if (ranked) await (atStart ? moveToTop : moveToBottom)(db, table, { id });
    },
    reorder({ list, picks }) {
      const shown = descending ? arrays.get(list).toReversed() : arrays.get(list);
      const ids = choose(shown, picks);
      const order = [...ids, ...shown.filter((id) => !ids.includes(id))];
      arrays.set(list, descending ? order.reverse() : order);
      return reorder(db, table, rowsOf(ids));
    },
  };

  return async (op) => {
    await operations[op.kind](op);
    const rows = await db.select().from(table).where(notDeleted(table)).orderBy(byPosition(table));
    for (const [key, ids] of arrays) {
      const stored = rows.filter((row) => row.list === key);
      if (descending) stored.reverse();
      expect(stored.map((row) => row.id)).toEqual(ids);
      const values = stored.map((row) => row.position);
      expect(values).toEqual(ranked ? [...new Set(values)].sort() : ids.map((_, index) => index + lowest));
    }
  };
}

test.each(variants)('any run of list operations equals a plain array’s: $name', async (variant) => {
  const runs = fc.array(operation, { minLength: 1, maxLength: 30, size: 'max' });
  const property = fc.asyncProperty(runs, async (operations) => {
    await t.query(`delete from ${variant.name}`);
    const run = simulate(variant);
    await run({ kind: 'create', lists: [1, 1, 1, 1, 2, 2, null, null, null] });
    for (const op of operations) await run(op);
  });
  await fc.assert(property, { seed: variants.indexOf(variant), numRuns: Number(process.env.PROPERTY_RUNS ?? 3) });
});
