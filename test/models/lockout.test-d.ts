import { pgTable, timestamp } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  allRows,
  createRow,
  idColumn,
  isLockedOut,
  lockoutColumns,
  recordFailedAttempt,
  unlockAccess,
  withHooks,
} from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;
const plain = pgTable('plain', { ...idColumn() });

test('the types follow the columns', async () => {
  const users = pgTable('users', { ...lockoutColumns({ unlockIn: { hours: 1 } }) });
  const legacy = pgTable('legacy', {
    ...lockoutColumns({ lockedAt: { key: 'since', column: timestamp({ mode: 'string' }) } }),
  });
  const user = await createRow(db, users, {});
  expectTypeOf(user).toEqualTypeOf<{ failedAttempts: number; lockedAt: Date | null }>();
  expectTypeOf(await recordFailedAttempt(db, legacy, allRows)).toEqualTypeOf<
    { failedAttempts: number; since: string | null }[]
  >();
  isLockedOut(users).matches(user);
  db.update(users).set(unlockAccess.values(users));
  withHooks(users, { afterLockAccess() {}, afterRecordFailedAttempt() {} });
  // @ts-expect-error
  isLockedOut(plain);
  // @ts-expect-error
  unlockAccess(db, plain, allRows);
});
