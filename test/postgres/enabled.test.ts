import { pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { createRow, enable, enabledColumn, idColumn, toggleEnabled } from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { ways } from '../support/ways.js';

const flags = pgTable('flags', { ...idColumn({ type: 'identity' }), ...enabledColumn() });

describeServer('switches', () => {
  const t = useServer({ flags });

  test.each(ways)('33 toggles take turns, %s', async (_, run) => {
    const flag = await createRow(t.db, flags, {});
    const rows = (await race(33, () => run(t.db, (db) => toggleEnabled(db, flags, flag)))).flat();
    expect(rows.filter((row) => row.enabled)).toHaveLength(17);
    expect(await t.db.select().from(flags)).toMatchObject([{ enabled: true }]);
  });

  test('of 16 calls of enable one reports the row', async () => {
    const flag = await createRow(t.db, flags, {});
    expect((await race(16, () => enable(t.db, flags, flag))).flat()).toHaveLength(1);
  });
});
