import { pgTable } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  consumeSecret,
  createRow,
  findBySecret,
  idColumn,
  issueSecret,
  publicColumns,
  revokeSecret,
  secretColumn,
  withHooks,
} from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;
const plain = pgTable('plain', { ...idColumn() });
const users = pgTable('users', {
  ...idColumn(),
  ...secretColumn({ prefix: 'sk_' }),
  ...secretColumn({ key: 'reset', expiresIn: { hours: 1 } }),
  ...secretColumn({ key: 'invite', expiresIn: { days: 1 }, expiresAt: { key: 'ends' } }),
});
type User = {
  id: string;
  secret: string | null;
  reset: string | null;
  resetExpiresAt: Date | null;
  invite: string | null;
  ends: Date | null;
};

test('`expiresIn` adds a column, and all of them are hidden', async () => {
  expectTypeOf(await createRow(db, users, {})).toEqualTypeOf<User>();
  expectTypeOf(await db.select(publicColumns(users)).from(users)).toEqualTypeOf<{ id: string }[]>();
});

test('helpers take one row and one of the secrets', async () => {
  expectTypeOf(await issueSecret(db, users, { id: 'a' }, { key: 'reset' })).toBeString();
  expectTypeOf(await findBySecret(db, users, null, { key: 'secret' })).toEqualTypeOf<User | undefined>();
  expectTypeOf(await consumeSecret(db, users, 'a', { key: 'reset' })).toEqualTypeOf<User | undefined>();
  db.update(users).set(revokeSecret.values(users, { key: 'reset' }));
  withHooks(users, { afterIssueSecret() {}, afterConsumeSecret() {}, afterRevokeSecret() {} });
  // @ts-expect-error
  issueSecret(db, users, [{ id: 'a' }]);
  // @ts-expect-error
  findBySecret(db, users, 'a', { key: 'id' });
  // @ts-expect-error
  findBySecret(db, plain, 'a');
});
