import { pgTable } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import { createRow, sequenceColumns } from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;

test('helpers fill both columns, and an ordinary insert fills neither', () => {
  const invoices = pgTable('invoices', { ...sequenceColumns({ reset: 'year', number: { key: 'reference' } }) });
  expectTypeOf(createRow(db, invoices, {})).resolves.toEqualTypeOf<{ sequence: number; reference: string }>();
  // @ts-expect-error both columns are required
  db.insert(invoices).values({});
  // @ts-expect-error no such period
  sequenceColumns({ reset: 'week' });
});
