import { pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { createRow, idColumn, lockAccess, lockoutColumns, recordFailedAttempt } from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { ways } from '../support/ways.js';

const users = pgTable('users', { ...idColumn({ type: 'identity' }), ...lockoutColumns({ unlockIn: { hours: 1 } }) });

describeServer('lockout', () => {
  const t = useServer({ users });

  test.each(ways)('16 failed attempts all count and lock once, also after an old lock, %s', async (_, run) => {
    for (const values of [{}, { failedAttempts: 5, lockedAt: new Date(0) }]) {
      const user = await createRow(t.db, users, values);
      const rows = (await race(16, () => run(t.db, (db) => recordFailedAttempt(db, users, user)))).flat();
      rows.sort((a, b) => a.failedAttempts - b.failedAttempts);
      const { lockedAt } = rows[4];
      expect(lockedAt).toBeInstanceOf(Date);
      expect(rows).toEqual(
        rows.map((_, i) => ({ id: user.id, failedAttempts: i + 1, lockedAt: i < 4 ? null : lockedAt })),
      );
    }
  });

  test('of 16 calls of lockAccess one reports the row', async () => {
    const user = await createRow(t.db, users, {});
    expect((await race(16, () => lockAccess(t.db, users, user))).flat()).toHaveLength(1);
  });
});
