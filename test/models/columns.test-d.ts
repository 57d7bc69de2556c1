import { pgTable, timestamp } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import {
  allRows,
  expiryColumns,
  extendExpiry,
  idColumn,
  isActiveAt,
  isExpired,
  regenerateToken,
  reschedule,
  retryTransaction,
  scheduleColumns,
  timeUntilExpiry,
  tokenColumn,
  withHooks,
} from '../../src/index.js';
import type { Database } from '../support/drivers.js';

declare const db: Database;

const offers = pgTable('offers', {
  ...idColumn(),
  ...scheduleColumns(),
  ...expiryColumns({ key: 'until' }),
  ...tokenColumn(),
  ...tokenColumn({ key: 'pin', type: 'integer' }),
});
const plain = pgTable('plain', { ...idColumn() });

test('tokens', () => {
  expectTypeOf<Pick<typeof offers.$inferSelect, 'token' | 'pin'>>().toEqualTypeOf<{ token: string; pin: number }>();
  db.insert(offers).values({});
  regenerateToken(db, offers, allRows, { key: 'pin' });
  // @ts-expect-error that key holds no token
  regenerateToken(db, offers, allRows, { key: 'id' });
  // @ts-expect-error the table lacks the concern
  regenerateToken(db, plain, allRows);
});

test('schedules', () => {
  const sales = pgTable(
    'sales',
    scheduleColumns({ start: false, end: { key: 'until', column: timestamp({ mode: 'string' }) } }),
  );
  const launches = pgTable('launches', { ...scheduleColumns({ end: false, start: { name: 'opens' } }) });
  expectTypeOf<typeof sales.$inferSelect>().toEqualTypeOf<{ until: string | null }>();
  expectTypeOf<typeof launches.$inferSelect>().toEqualTypeOf<{ startsAt: Date | null }>();
  expectTypeOf(reschedule(db, offers, allRows, { end: null }, { returning: false })).resolves.toEqualTypeOf<number>();
  isActiveAt(offers).matches({ startsAt: null, endsAt: null });
  withHooks(offers, { afterReschedule() {}, beforeExtendExpiry() {}, afterRegenerateToken() {} });
  // @ts-expect-error a schedule has two columns
  isActiveAt(offers.startsAt);
  // @ts-expect-error the table lacks the concern
  isActiveAt(plain);
});

test('expiry', () => {
  expectTypeOf(timeUntilExpiry(offers, { until: new Date() })).toEqualTypeOf<number | null>();
  // @ts-expect-error no such unit
  extendExpiry(db, offers, allRows, { day: 1 });
  // @ts-expect-error the table lacks the concern
  isExpired(plain);
});

test('retryTransaction keeps the driver’s own transaction', () => {
  const ids = retryTransaction(db, (tx) => tx.select({ id: plain.id }).from(plain), { isolationLevel: 'serializable' });
  expectTypeOf(ids).resolves.toEqualTypeOf<{ id: string }[]>();
});
