import { and, eq, gt, sql } from 'drizzle-orm';
import { alias, integer, pgSchema, pgTable, smallint, text, uniqueIndex, uuid } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  allRows,
  byPosition,
  ConfigError,
  concernIndexes,
  createRow,
  createRows,
  hardDelete,
  idColumn,
  lockList,
  moveHigher,
  moveLower,
  moveTo,
  moveToBottom,
  moveToTop,
  nextPosition,
  notDeleted,
  positionColumn,
  rankColumn,
  reorder,
  restore,
  softDelete,
  softDeleteColumns,
  TargetError,
  timestampColumns,
  updateRows,
  ValidationError,
  withHooks,
} from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';

const columns = (options = {}) => ({
  id: text('id').primaryKey(),
  list: integer('list').default(1),
  ...positionColumn({ scope: 'list', ...options }),
  ...softDeleteColumns(),
  ...timestampColumns(),
});
const tasks = pgTable('tasks', columns(), (t) => concernIndexes(t));
const board = pgSchema('board');
// Its unique index is in the database only.
const strict = board.table('strict', columns({ column: smallint().notNull() }), (t) => concernIndexes(t));
const hooked = pgTable('hooked', columns(), (t) => [uniqueIndex('hooked_key').on(t.list, t.position)]);
const stack = pgTable('stack', columns({ direction: 'desc' }));
const manual = pgTable('manual', columns({ managed: false }));
const single = pgTable('single', { id: text('id').primaryKey(), ...positionColumn({ addAt: 'top' }) });
const cells = pgTable('cells', {
  ...idColumn({ type: 'identity' }),
  sheet: uuid('sheet'),
  row: text('row'),
  ...positionColumn({ scope: ['sheet', 'row'], key: 'sortOrder' }),
});

let onHook = (_name, _call) => {};
const events = ['MoveHigher', 'MoveLower', 'MoveToTop', 'MoveToBottom', 'MoveTo', 'Reorder', 'Update', 'SoftDelete'];
const hookNames = events.flatMap((event) => [`before${event}`, `after${event}`]);
withHooks(hooked, Object.fromEntries(hookNames.map((name) => [name, (call) => onHook(name, call)])));

const t = useDatabase(
  { board, tasks, strict, hooked, stack, manual, single, cells },
  { after: 'create unique index on board.strict (list, position)' },
);
beforeEach(() => {
  onHook = () => {};
});

const [A, B, C, D, X, Y] = [...'ABCDXY'].map((id) => ({ id }));
const seed = (table, ids, list = 1) =>
  createRows(
    t.db,
    table,
    [...ids].map((id) => ({ id, list })),
  );
const listed = (rows) => rows.map(({ id, position }) => `${id}${position}`).join(' ');
async function shown(table, list = 1) {
  const where = table.list && and(eq(table.list, list), notDeleted(table));
  return listed(await t.db.select().from(table).where(where).orderBy(byPosition(table)));
}

describe('the column set', () => {
  test('refuses bad options', () => {
    for (const options of [{ addAt: 'middle' }, { scope: 1 }, { scope: [1] }, { managed: 'no' }, { column: text() }]) {
      expect(() => positionColumn(options)).toThrow(ConfigError);
    }
  });

  test('refuses a scope that names no column or the position itself, and a rank beside it', async () => {
    const table = (set) => pgTable('bad', { ...idColumn(), ...set });
    await expect(createRow(t.db, table(positionColumn({ scope: 'lst' })), {})).rejects.toThrow(/"lst".*no column/);
    await expect(createRow(t.db, table(positionColumn({ scope: 'position' })), {})).rejects.toThrow(/its own column/);
    await expect(createRow(t.db, table({ ...positionColumn(), ...rankColumn() }), {})).rejects.toThrow(/cannot share/);
    await expect(moveToTop(t.db, table({}), A)).rejects.toThrow(/has no positionColumn/);
    expect(() => byPosition(table({}))).toThrow(ConfigError);
    await expect(moveToTop(t.db, pgTable('bad', positionColumn()), allRows)).rejects.toThrow(/needs a primary key/);
  });

  test('indexes the scope and the position, without making them unique', async () => {
    expect((await migration({}, { tasks })).join()).toMatch(
      /CREATE INDEX "tasks_position_idx" ON "tasks" (USING btree )?\("list","position"\)/,
    );
  });

  test('reads any direction but desc as ascending', async () => {
    await seed(tasks, 'AB');
    expect(await shown(pgTable('tasks', columns({ direction: 'sideways' })))).toBe('A1 B2');
  });

  test('byPosition takes an alias, a subquery and a bare column', async () => {
    await seed(stack, 'AB');
    const other = alias(stack, 'other');
    const inner = t.db.select({ id: stack.id, position: stack.position }).from(stack).as('inner');
    expect(listed(await t.db.select().from(other).orderBy(byPosition(other)))).toBe('B2 A1');
    expect(listed(await t.db.select().from(inner).orderBy(byPosition(inner)))).toBe('B2 A1');
    expect(listed(await t.db.select().from(stack).orderBy(byPosition(stack.position)))).toBe('B2 A1');
    expect(listed(await t.db.select().from(stack).orderBy(byPosition(stack.id)))).toBe('A1 B2');
    expect(listed(await t.db.query.stack.findMany({ orderBy: (fields) => byPosition(fields) }))).toBe('B2 A1');
  });

  test('managed: false gives the order alone', async () => {
    await createRows(t.db, manual, [
      { id: 'A', position: 30 },
      { id: 'B', position: 5 },
      { id: 'C', position: 7 },
    ]);
    expect(await t.record(() => softDelete(t.db, manual, C))).toHaveLength(1);
    expect(await shown(manual)).toBe('B5 A30');
    await expect(moveToTop(t.db, manual, A)).rejects.toThrow(/managed: false/);
  });
});

describe('new rows', () => {
  test('get n + 1, or the position that they name', async () => {
    await seed(tasks, 'AB');
    expect(await createRow(t.db, tasks, C)).toMatchObject({ list: 1, position: 3 });
    await createRow(t.db, tasks, { ...D, position: 2 });
    await createRow(t.db, tasks, { ...X, position: 99 });
    await createRow(t.db, tasks, { ...Y, position: sql`3 - 2` });
    expect(await shown(tasks)).toBe('Y1 A2 D3 B4 C5 X6');
  });

  test('in bulk get the positions that they name, and the later of two gets one place', async () => {
    await createRows(t.db, tasks, [
      { ...A, position: 3 },
      { ...B, position: 2 },
      { ...C, position: 1 },
    ]);
    await createRows(t.db, tasks, [D, { ...X, position: 2 }, { ...Y, position: 2 }]);
    expect(await shown(tasks)).toBe('C1 Y2 X3 B4 A5 D6');
  });

  test('that are deleted already take no place', async () => {
    await createRows(t.db, strict, [A, { ...B, deletedAt: new Date() }, { ...C, deletedAt: sql`now()` }, D]);
    expect(await shown(strict)).toBe('A1 D2');
  });

  test('form one list for each value of the scope, however it is spelled, and one for NULL', async () => {
    const sheet = 'abcdef00-0000-4000-8000-000000000000';
    const scopes = [{ sheet }, { sheet: sheet.toUpperCase() }, { sheet, row: 'null' }, {}, { row: `"a',\\` }, {}];
    expect((await createRows(t.db, cells, scopes)).map((row) => row.sortOrder)).toEqual([1, 2, 1, 1, 1, 2]);
    expect(await moveHigher(t.db, cells, { id: 6 })).toMatchObject([{ sortOrder: 1 }]);
    expect(await moveTo(t.db, cells, { id: 1 }, { after: { id: 5 } })).toMatchObject([
      { sheet: null, row: `"a',\\`, sortOrder: 2 },
    ]);
  });

  test('are refused with a position that is no whole number', async () => {
    for (const position of [1.5, '2nd', Number.NaN]) {
      await expect(createRow(t.db, tasks, { ...A, position })).rejects.toThrow(ValidationError);
    }
    expect(await shown(tasks)).toBe('');
  });

  test('take a position as text', async () => {
    await seed(tasks, 'AB');
    expect(await createRow(t.db, tasks, { ...C, position: '1' })).toMatchObject({ position: 1 });
    expect(await moveTo(t.db, tasks, C, { position: '2' })).toMatchObject([{ position: 2 }]);
  });

  test('nextPosition serves an ordinary insert', async () => {
    await seed(tasks, 'AB');
    await softDelete(t.db, tasks, A);
    await t.db.insert(tasks).values({ ...C, position: nextPosition(tasks, { list: 1 }) });
    await t.db.insert(tasks).values({ ...X, list: 2, position: nextPosition(tasks, { list: 2 }) });
    expect([await shown(tasks), await shown(tasks, 2)]).toEqual(['B1 C2', 'X1']);
    const unscoped = async () => t.db.insert(tasks).values({ ...Y, position: nextPosition(tasks) });
    await expect(unscoped()).rejects.toThrow(/needs list to pick a list/);
  });
});

describe.each([
  ['with no unique index', tasks],
  ['under a unique index', strict],
])('%s', (_, table) => {
  test('C goes to the top, and its neighbours keep their updatedAt', async () => {
    const updatedAt = new Date('2020-01-01T00:00:00Z');
    await createRows(
      t.db,
      table,
      [A, B, C].map((row) => ({ ...row, updatedAt })),
    );
    expect(listed(await moveToTop(t.db, table, C))).toBe('C1');
    expect(await shown(table)).toBe('C1 A2 B3');
    expect(listed(await moveLower(t.db, table, C))).toBe('C2');
    expect(listed(await t.db.select().from(table).where(gt(table.updatedAt, updatedAt)))).toBe('C2');
  });

  test('X moves to before Y in another list', async () => {
    await seed(table, 'AXB');
    await seed(table, 'Y', 2);
    expect(await moveTo(t.db, table, X, { before: Y })).toMatchObject([{ id: 'X', list: 2, position: 1 }]);
    expect([await shown(table), await shown(table, 2)]).toEqual(['A1 B2', 'X1 Y2']);
  });

  test('a restored row is placed like a new one, and rows deleted together come back in order', async () => {
    await seed(table, 'ABC');
    await softDelete(t.db, table, B);
    expect(await shown(table)).toBe('A1 C2');
    await restore(t.db, table, B);
    expect(await shown(table)).toBe('A1 C2 B3');
    await softDelete(t.db, table, allRows);
    await restore(t.db, table, allRows);
    expect(await shown(table)).toBe('A1 C2 B3');
  });

  test('updateRows keeps lists whole through SQL values and a change of deletedAt', async () => {
    await seed(table, 'ABCD');
    await seed(table, 'XY', 2);
    await updateRows(t.db, table, [A, C], { position: sql`${table.position} + 1` });
    expect(await shown(table)).toBe('B1 A2 D3 C4');
    await updateRows(t.db, table, [B, X], { list: sql`3 - ${table.list}` });
    await updateRows(t.db, table, D, { deletedAt: sql`now()` });
    await updateRows(t.db, table, D, { list: 2, position: 1 }, { withDeleted: true });
    expect([await shown(table), await shown(table, 2)]).toEqual(['A1 C2 X3', 'Y1 B2']);
  });

  test('a move by one step is five statements, and an append four', async () => {
    await seed(table, 'ABC');
    expect(await t.record(() => moveHigher(t.db, table, C))).toHaveLength(5);
    expect(await t.record(() => moveLower(t.db, table, eq(table.position, 1)))).toHaveLength(5);
    expect(await t.record(() => createRow(t.db, table, D))).toHaveLength(4);
    expect(await shown(table)).toBe('C1 A2 B3 D4');
  });

  test.each([
    [{ position: 1 }, 'B1 A2 C3'],
    [{ position: 3 }, 'A1 C2 B3'],
    [{ before: A }, 'B1 A2 C3'],
    [{ after: C }, 'A1 C2 B3'],
  ])('so is moveTo where %j is one step away', async (place, after) => {
    await seed(table, 'ABC');
    expect(await t.record(() => moveTo(t.db, table, B, place))).toHaveLength(5);
    expect(await shown(table)).toBe(after);
  });

  test('a longer move and a delete are seven statements, and one more under a unique index', async () => {
    await seed(table, 'ABCD');
    const statements = table === strict ? 8 : 7;
    expect(await t.record(() => moveToTop(t.db, table, D))).toHaveLength(statements);
    expect(await t.record(() => softDelete(t.db, table, A))).toHaveLength(statements);
    expect(await t.record(() => hardDelete(t.db, table, D))).toHaveLength(statements);
  });

  test('the statements of a bulk call do not grow with its rows or lists', async () => {
    const statementsFor = async (lists) => {
      const rows = Array.from({ length: lists * 3 }, (_, index) => ({ id: `${index}`, list: Math.floor(index / 3) }));
      await createRows(t.db, table, rows, { returning: false });
      const deleted = await t.record(() => softDelete(t.db, table, eq(table.position, 1)));
      const restored = await t.record(() => restore(t.db, table, allRows));
      const stored = await t.db.select().from(table);
      expect(stored.filter(({ id, position }) => position !== ((Number(id) + 2) % 3) + 1)).toEqual([]);
      expect(await hardDelete(t.db, table, allRows, { returning: false })).toBe(lists * 3);
      return deleted.length + restored.length;
    };
    expect(await statementsFor(100)).toBeLessThanOrEqual((await statementsFor(2)) + 2);
  });
});

test('a row that stays is shifted by one that joins its list in the same call', async () => {
  const top = pgTable('tasks', columns({ addAt: 'top' }));
  await seed(tasks, 'AB');
  await seed(tasks, 'X', 2);
  await updateRows(t.db, top, [A, X], { list: 1 });
  expect(await shown(tasks)).toBe('X1 A2 B3');
});

describe('moves', () => {
  test('give [] where the row does not move', async () => {
    await seed(tasks, 'ABCD');
    await softDelete(t.db, tasks, D);
    const results = [
      await moveHigher(t.db, tasks, A),
      await moveToBottom(t.db, tasks, C),
      await moveTo(t.db, tasks, A, { before: B }),
      await moveTo(t.db, tasks, A, { after: A }),
      await moveTo(t.db, tasks, A, { after: D }),
      await moveTo(t.db, tasks, X, { position: 1 }),
      await moveToTop(t.db, tasks, D, { withDeleted: true }),
      await reorder(t.db, tasks, []),
      await reorder(t.db, tasks, [A, B]),
    ];
    expect(results.flat()).toEqual([]);
    expect(await moveLower(t.db, tasks, C, { returning: false })).toBe(0);
    expect(await moveLower(t.db, tasks, A, { returning: false })).toBe(1);
  });

  test('refuse several rows and a bad place, and write nothing', async () => {
    await seed(tasks, 'ABC');
    await seed(tasks, 'X', 2);
    for (const target of [allRows, [B, C], gt(tasks.position, 1), undefined]) {
      await expect(moveHigher(t.db, tasks, target)).rejects.toThrow(TargetError);
    }
    for (const place of [undefined, {}, { position: 1.5 }, { position: '1st' }, { position: 1, before: A }]) {
      await expect(moveTo(t.db, tasks, C, place)).rejects.toThrow(ValidationError);
    }
    await expect(moveTo(t.db, tasks, C, { before: {} })).rejects.toThrow(TargetError);
    for (const rows of [[C, X], [C, A, C], [C, {}], allRows]) {
      await expect(reorder(t.db, tasks, rows)).rejects.toThrow(TargetError);
    }
    expect(await shown(tasks)).toBe('A1 B2 C3');
  });

  test('follow byPosition in a descending list', async () => {
    await seed(stack, 'ABC');
    await moveHigher(t.db, stack, A);
    expect(await shown(stack)).toBe('C3 A2 B1');
    await moveTo(t.db, stack, B, { before: C });
    expect(await shown(stack)).toBe('B3 C2 A1');
  });

  test('work on a table that is one list', async () => {
    await createRows(t.db, single, [A, B, C]);
    expect(await shown(single)).toBe('C1 B2 A3');
    await moveHigher(t.db, single, A);
    await updateRows(t.db, single, C, { position: sql`${single.position} + 2` });
    await reorder(t.db, single, [B]);
    await hardDelete(t.db, single, A);
    expect(await shown(single)).toBe('B1 C2');
  });

  test('reorder gives the named rows that moved, and the others follow', async () => {
    await seed(strict, 'ABCD');
    expect(listed(await reorder(t.db, strict, [D, X, B, A]))).toBe('D1 A3');
    expect(await shown(strict)).toBe('D1 B2 A3 C4');
  });

  test('take turns on one transaction', async () => {
    await seed(strict, 'ABC');
    await t.db.transaction(async (tx) => {
      await lockList(tx, strict, [{ list: 1 }, { list: null }]);
      await Promise.all([moveToTop(tx, strict, C), createRow(tx, strict, D), moveLower(tx, strict, A)]);
    });
    expect(await shown(strict)).toBe('C1 B2 A3 D4');
  });

  test('lockList needs a transaction and the whole scope', async () => {
    await expect(lockList(t.db, tasks, { list: 1 })).rejects.toThrow(/db.transaction/);
    await expect(t.db.transaction((tx) => lockList(tx, tasks, {}))).rejects.toThrow(/needs list/);
  });

  test('softDelete.values is refused, since it would leave a gap', () => {
    expect(() => softDelete.values(tasks)).toThrow(ConfigError);
    expect(() => softDelete.values(manual)).not.toThrow();
  });
});

describe('hooks', () => {
  test('each verb fires its own event, with the row that moves', async () => {
    await seed(hooked, 'ABC');
    const seen = [];
    onHook = (name, { rows }) => seen.push(`${name} ${listed(rows)}`);
    await moveHigher(t.db, hooked, A);
    await moveHigher(t.db, hooked, B);
    await moveLower(t.db, hooked, B);
    await moveToTop(t.db, hooked, C);
    await moveToBottom(t.db, hooked, C);
    await moveTo(t.db, hooked, A, { after: B });
    await reorder(t.db, hooked, [C]);
    expect(seen).toEqual([
      ...['beforeMoveHigher B2', 'afterMoveHigher B1', 'beforeMoveLower B1', 'afterMoveLower B2'],
      ...['beforeMoveToTop C3', 'afterMoveToTop C1', 'beforeMoveToBottom C1', 'afterMoveToBottom C3'],
      ...['beforeMoveTo A1', 'afterMoveTo A2', 'beforeReorder C3', 'afterReorder C1'],
    ]);
  });

  test('one that throws undoes the shifts, even if the caller commits', async () => {
    await seed(hooked, 'ABC');
    onHook = (name) => name.startsWith('after') && Promise.reject(new Error('no'));
    await t.db.transaction((tx) => expect(moveToTop(tx, hooked, C)).rejects.toThrow('no'));
    expect(await shown(hooked)).toBe('A1 B2 C3');
  });

  test.each([
    ['moveToTop', (db) => moveToTop(db, hooked, B), 'B1 X2 A3 C4'],
    ['softDelete', (db) => softDelete(db, hooked, B), 'X1 A2 C3'],
    ['reorder', (db) => reorder(db, hooked, [C, B]), 'C1 B2 X3 A4'],
  ])('one that changes the list before %s leaves it whole', async (_, run, result) => {
    await seed(hooked, 'ABC');
    onHook = (name, { tx }) => name.startsWith('before') && createRow(tx, hooked, { ...X, position: 1 });
    await run(t.db);
    expect(await shown(hooked)).toBe(result);
  });
});
