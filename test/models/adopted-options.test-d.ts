import { integer, pgTable, timestamp, uuid } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  actorColumns,
  positionColumn,
  type RowOf,
  slugColumn,
  tenantColumn,
  timestampColumns,
} from '../../src/index.js';

test('a stamp that is left out is not in the row', () => {
  const created = pgTable('t', { ...timestampColumns({ updatedAt: false, createdAt: { key: 'born' } }) });
  expectTypeOf<RowOf<typeof created>>().toEqualTypeOf<{ born: Date }>();
  const edited = pgTable('t', {
    ...timestampColumns({ createdAt: false, updatedAt: { column: timestamp(), onCreate: false } }),
  });
  expectTypeOf<RowOf<typeof edited>>().toEqualTypeOf<{ updatedAt: Date | null }>();
  // @ts-expect-error: only false is a switch
  timestampColumns({ updatedAt: true });
  // @ts-expect-error: createdAt has no such option
  timestampColumns({ createdAt: { key: 'born', onCreate: false } });
});

test('the row has the actors that are declared', () => {
  const usual = pgTable('t', { ...actorColumns() });
  expectTypeOf<RowOf<typeof usual>>().toEqualTypeOf<{ createdBy: string | null; updatedBy: string | null }>();
  const both = pgTable('t', { ...actorColumns({ updatedBy: false, deletedBy: true }) });
  expectTypeOf<RowOf<typeof both>>().toEqualTypeOf<{ createdBy: string | null; deletedBy: string | null }>();
  const own = pgTable('t', {
    ...actorColumns({ createdBy: false, updatedBy: false, deletedBy: { key: 'removerId', column: integer() } }),
  });
  expectTypeOf<RowOf<typeof own>>().toEqualTypeOf<{ removerId: number | null }>();
});

test('a shared table’s tenant may be null', () => {
  const usual = pgTable('t', { ...tenantColumn() });
  expectTypeOf<RowOf<typeof usual>>().toEqualTypeOf<{ tenantId: string }>();
  const shared = pgTable('t', { ...tenantColumn({ shared: true }) });
  expectTypeOf<RowOf<typeof shared>>().toEqualTypeOf<{ tenantId: string | null }>();
  const own = pgTable('t', { ...tenantColumn({ key: 'orgId', column: uuid(), shared: true }) });
  expectTypeOf<RowOf<typeof own>>().toEqualTypeOf<{ orgId: string | null }>();
});

test('options take their own values alone', () => {
  positionColumn({ startAt: 0 });
  slugColumn({ unique: ['live', 'global'], keepChosen: true });
  // @ts-expect-error: a list starts at 0 or 1
  positionColumn({ startAt: 2 });
  // @ts-expect-error: no such kind
  slugColumn({ unique: 'tenant' });
});
