import { pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  createRow,
  expire,
  expiryColumns,
  finishSchedule,
  idColumn,
  publish,
  publishColumns,
  scheduleColumns,
  startSchedule,
  withHooks,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';

const offers = pgTable('offers', {
  ...idColumn({ type: 'identity' }),
  ...publishColumns(),
  ...expiryColumns(),
  ...scheduleColumns(),
});
// With a before-hook the winner stamps the row after the others have begun to wait for it.
withHooks(offers, { beforePublish() {}, beforeExpire() {}, beforeStartSchedule() {}, beforeFinishSchedule() {} });

describeServer('verbs that set now', () => {
  const t = useServer({ offers });

  test.each(Object.entries({ publish, expire, startSchedule, finishSchedule }))(
    'of 16 calls of %s at once, one changes the row',
    async (_, verb) => {
      for (let round = 0; round < 5; round++) {
        const row = await createRow(t.db, offers, {});
        expect((await race(16, () => verb(t.db, offers, row))).flat()).toHaveLength(1);
      }
    },
  );
});
