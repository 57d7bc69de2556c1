// Writes that share a statement must also work where a trigger or a rule has PostgreSQL refuse that statement.
import { getTableName, sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { describe, expect, test, vi } from 'vitest';
import {
  auditTable,
  counterColumn,
  createRow,
  createRows,
  idColumn,
  positionColumn,
  softDelete,
  softDeleteColumns,
  updateRows,
  withAudit,
  withCounter,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => idColumn({ type: 'identity' });
const log = auditTable();
const boards = pgTable('boards', {
  ...id(),
  edits: integer('edits').default(0),
  ...counterColumn({ key: 'notes' }),
  ...counterColumn({ key: 'nested_notes' }),
  ...counterColumn({ key: 'ruled' }),
  ...counterColumn({ key: 'cards' }),
  ...counterColumn({ key: 'hooked_cards' }),
});
const child = (name, more = {}) => {
  const table = pgTable(name, { ...id(), boardId: integer('board_id'), body: text('body'), ...more });
  withCounter(table, 'boardId', boards[name]);
  return withAudit(table, log);
};
const listed = () => ({ ...positionColumn({ scope: 'boardId' }), ...softDeleteColumns() });
const [notes, nestedNotes, ruled] = ['notes', 'nested_notes', 'ruled'].map((name) => child(name));
const [cards, hookedCards] = ['cards', 'hooked_cards'].map((name) => child(name, listed()));
const beforeSoftDelete = vi.fn();
withHooks(hookedCards, { beforeSoftDelete });

const triggers = ['notes', 'nested_notes', 'cards', 'hooked_cards'].map(
  (name) => `create trigger touch before insert or update on ${name} for each row execute function touch_board()`,
);
const t = useDatabase(
  { boards, notes, nestedNotes, ruled, cards, hookedCards, log },
  {
    before: `create function touch_board() returns trigger language plpgsql as $$ begin
      update boards set edits = edits + 1 where id = new.board_id;
      return new;
    end $$`,
    after: `${triggers.join(';')}; create rule tell as on update to ruled do also notify ruled`,
  },
);
const entries = async (event) => t.db.$count(log, sql`event = ${event}`);

describe('a trigger that updates the counted parent', () => {
  test('lets a create through, which starts again only the first time', async () => {
    await createRow(t.db, boards, {});
    expect(await t.record(() => createRow(t.db, notes, { boardId: 1 }))).toContain('rollback');
    expect(await t.record(() => createRow(t.db, notes, { boardId: 1 }))).not.toContain('rollback');
    expect(await t.db.select().from(boards)).toMatchObject([{ edits: 2, notes: 2 }]);
    expect(await entries('create')).toBe(2);
  });

  test('leaves the caller’s transaction whole', async () => {
    await t.db.transaction(async (tx) => {
      await createRow(tx, boards, {});
      await createRow(tx, nestedNotes, { boardId: 1 });
    });
    expect(await t.db.select().from(boards)).toMatchObject([{ edits: 1, nested_notes: 1 }]);
  });

  test.each([
    ['without a hook', cards, 0],
    ['after a hook, which runs once', hookedCards, 1],
  ])('lets a delete close its gap, %s', async (_, table, hooks) => {
    beforeSoftDelete.mockClear();
    await createRow(t.db, boards, {});
    await createRows(t.db, table, Array(3).fill({ boardId: 1 }));
    expect(await softDelete(t.db, table, { id: 1 })).toHaveLength(1);
    const rows = await t.db.select().from(table).orderBy(table.id);
    expect(rows.map(({ position }) => position)).toEqual([-1, 1, 2]);
    expect(await t.db.select().from(boards)).toMatchObject([{ [getTableName(table)]: 2 }]);
    expect(await entries('softDelete')).toBe(1);
    expect(beforeSoftDelete).toHaveBeenCalledTimes(hooks);
  });
});

describe('a rule', () => {
  test('on an audited table lets an update through', async () => {
    const row = await createRow(t.db, ruled, { body: 'a' });
    expect(await updateRows(t.db, ruled, row, { body: sql`body || 'b'` })).toMatchObject([{ body: 'ab' }]);
    expect(await updateRows(t.db, ruled, { id: 9 }, { body: 'c' })).toEqual([]);
    expect(await t.db.select().from(log).where(sql`event = 'update'`)).toMatchObject([
      { changes: { body: { from: 'a', to: 'ab' } } },
    ]);
  });

  test('on a counted parent lets a create through', async () => {
    await t.query('create rule tell as on update to boards do also notify boards');
    await createRow(t.db, boards, {});
    await createRow(t.db, ruled, { boardId: 1 }).finally(() => t.query('drop rule tell on boards'));
    expect(await t.db.select().from(boards)).toMatchObject([{ ruled: 1 }]);
    expect(await entries('create')).toBe(1);
  });
});
