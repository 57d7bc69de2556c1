import { pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { ways } from '../support/ways.js';
import { whileHeld } from './while-held.js';

const events = pgTable('events', {
  ...c.idColumn({ type: 'identity' }),
  ...c.expiryColumns(),
  ...c.publishColumns(),
  ...c.scheduleColumns(),
  ...c.softDeleteColumns(),
});
const year = (number) => new Date(`${number}-01-01T00:00:00Z`);

describeServer('verbs that set a time', () => {
  const t = useServer({ events });

  test.each(ways)('of 16 calls on one row one reports it, and its date stays, %s', async (_, run) => {
    const row = await c.createRow(t.db, events, {});
    for (const verb of [c.publish, c.startSchedule, c.finishSchedule, c.expire, c.softDelete]) {
      const changed = (await race(16, () => run(t.db, (db) => verb(db, events, row)))).flat();
      expect(changed, verb.name).toEqual(await t.db.select().from(events));
    }
  });

  test.each(ways)('48 extensions add up exactly, %s', async (_, run) => {
    const row = await c.createRow(t.db, events, { expiresAt: year(2100) });
    await race(48, () => run(t.db, (db) => c.extendExpiry(db, events, row, { years: 1 })));
    expect(await t.db.select().from(events)).toMatchObject([{ expiresAt: year(2148) }]);
  });

  test('two calls cannot cross the dates of a schedule between them', async () => {
    const row = await c.createRow(t.db, events, { startsAt: year(2101), endsAt: year(2104) });
    const crossing = whileHeld(
      t,
      (tx) => c.reschedule(tx, events, row, { start: year(2103) }),
      () => c.reschedule(t.db, events, row, { end: year(2102) }),
    );
    await expect(crossing).rejects.toThrow(c.ValidationError);
  });
});
