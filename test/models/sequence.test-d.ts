import { date, pgTable, varchar } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  allRows,
  assignNumber,
  createRow,
  idColumn,
  sequenceColumns,
  stateColumn,
  withHooks,
} from '../../src/index.js';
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

test('columns that wait for assignNumber may be NULL', () => {
  const drafts = pgTable('drafts', { ...sequenceColumns({ onCreate: false }) });
  type Row = { sequence: number | null; number: string | null };
  expectTypeOf(createRow(db, drafts, {})).resolves.toEqualTypeOf<Row>();
  expectTypeOf(assignNumber(db, drafts, allRows)).resolves.toEqualTypeOf<Row[]>();
  expectTypeOf(assignNumber(db, drafts, allRows, { returning: false, key: 'number' })).resolves.toBeNumber();
  db.insert(drafts).values({});
  withHooks(drafts, { afterAssignNumber: ({ rows }) => void expectTypeOf(rows[0]!).toEqualTypeOf<Row>() });
  // @ts-expect-error no such set
  assignNumber(db, drafts, allRows, { key: 'receipt' });
  // @ts-expect-error the table has no numbers
  assignNumber(db, pgTable('plain', { ...idColumn() }), allRows);

  const either = pgTable('either', { ...sequenceColumns({ onCreate: Math.random() > 0.5 }) });
  expectTypeOf(createRow(db, either, {})).resolves.toEqualTypeOf<Row>();
  const own = pgTable('own', { ...sequenceColumns({ number: { column: varchar() } }) });
  expectTypeOf(createRow(db, own, {})).resolves.toEqualTypeOf<{ sequence: number; number: string | null }>();
});

test('date and frozen name columns, and frozen goes by state', () => {
  const good = pgTable('good', {
    on: date(),
    ...sequenceColumns({ reset: 'year', date: 'on' }),
    ...stateColumn({ states: ['draft', 'issued'], strict: true, frozen: { issued: ['on', 'number'] } }),
  });
  createRow(db, good, {});
  // @ts-expect-error date names no column
  createRow(db, pgTable('bad', { ...sequenceColumns({ reset: 'year', date: 'on' }) }), {});
  // @ts-expect-error frozen names no column
  createRow(db, pgTable('bad', { ...stateColumn({ states: ['issued'], frozen: { issued: ['on'] } }) }), {});
  // @ts-expect-error no such state
  stateColumn({ states: ['draft', 'issued'], frozen: { issued: ['on'], paid: ['on'] } });
});
