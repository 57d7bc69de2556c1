import { integer, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { concernIndexes, createRows, moveTo, positionColumn, rankColumn, withHooks } from '../../src/index.js';
import { describeServer, useServer } from '../support/server.js';

const tableWith = (name, order) =>
  pgTable(name, { id: integer('id').primaryKey(), ...order() }, (t) => concernIndexes(t));
const tables = { tasks: tableWith('tasks', positionColumn), cards: tableWith('cards', rankColumn) };

describeServer('a move with a before-hook', () => {
  const t = useServer(tables);

  test.each(Object.keys(tables))('of %s runs it once where another connection deletes the other row', async (name) => {
    const table = tables[name];
    let runs = 0;
    withHooks(table, {
      async beforeMoveTo() {
        runs++;
        await t.query(`delete from ${name} where id = 1`);
      },
    });
    const rows = await createRows(t.db, table, [{ id: 1 }, { id: 2 }, { id: 3 }, { id: 4 }]);
    expect(await moveTo(t.db, table, { id: 4 }, { before: { id: 1 } })).toEqual([]);
    expect(runs).toBe(1);
    expect(await t.db.select().from(table).orderBy(table.id)).toEqual(rows.slice(1));
  });
});
