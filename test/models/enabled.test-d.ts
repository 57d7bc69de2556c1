import { boolean, pgTable } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  allRows,
  createRow,
  disable,
  enable,
  enabledColumn,
  idColumn,
  isEnabled,
  toggleEnabled,
  withHooks,
} from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;
const plain = pgTable('plain', { ...idColumn() });
const flags = pgTable('flags', { ...enabledColumn(), ...enabledColumn({ key: 'mail', column: boolean() }) });

test('switches are booleans, picked by key', async () => {
  expectTypeOf(await createRow(db, flags, {})).toEqualTypeOf<{ enabled: boolean; mail: boolean | null }>();
  expectTypeOf(await toggleEnabled(db, flags, allRows, { key: 'mail', returning: false })).toBeNumber();
  db.update(flags).set(disable.values(flags, { key: 'enabled' }));
  withHooks(flags, { afterEnable() {}, afterDisable() {}, beforeToggleEnabled() {} });
  // @ts-expect-error
  enable(db, flags, allRows, { key: 'push' });
  // @ts-expect-error
  isEnabled(plain);
});
