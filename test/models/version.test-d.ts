import { bigint, pgTable } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import { createRow, idColumn, updateRows, versionColumn } from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;

test('the version is optional in a new row, and follows an adopted column', async () => {
  const pages = pgTable('pages', { ...idColumn(), ...versionColumn() });
  const legacy = pgTable('legacy', { ...versionColumn({ key: 'lock', column: bigint({ mode: 'bigint' }).notNull() }) });
  expectTypeOf(await createRow(db, pages, {})).toEqualTypeOf<{ id: string; version: number }>();
  expectTypeOf(await createRow(db, legacy, {})).toEqualTypeOf<{ lock: bigint }>();
  updateRows(db, pages, { id: 'a', version: 3 }, {});
});
