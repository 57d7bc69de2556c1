import { not } from 'drizzle-orm';
import { integer, pgTable, timestamp } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  deletedWithin,
  expiresWithin,
  expiryColumns,
  hasEnded,
  isActiveAt,
  isDeleted,
  isDraft,
  isExpired,
  isPublished,
  isScheduled,
  isUpcoming,
  notDeleted,
  notExpired,
  notPublished,
  publishColumns,
  scheduleColumns,
  softDeleteColumns,
  withDeleted,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const table = (name, column) => {
  const own = () => (column ? { column: column() } : {});
  return pgTable(name, {
    id: integer('id').primaryKey(),
    ...publishColumns(own()),
    ...softDeleteColumns(own()),
    ...expiryColumns(own()),
    ...scheduleColumns({ start: own(), end: own() }),
  });
};
const tables = {
  usual: table('usual'),
  zoneless: table('zoneless', () => timestamp({ mode: 'string' })),
  zonedText: table('zoned_text', () => timestamp({ mode: 'string', withTimezone: true })),
};
const t = useDatabase(tables);

const DAY = 86_400_000;
// The last of a month, a change of the clocks, and a leap day.
const anchors = fc.constantFrom('2021-01-31T12:00:00Z', '2021-03-13T20:00:00Z', '2020-02-29T00:00:00Z').map(Date.parse);
const durations = fc.constantFrom(
  { days: 1 },
  { months: 1 },
  { years: 1 },
  { milliseconds: 1 },
  { hours: 0 },
  { months: 1, days: -28 },
);
const offsets = fc.tuple(
  fc.constantFrom(0, 0, DAY, -DAY, 28 * DAY, 29 * DAY, 31 * DAY, 365 * DAY, 200_000 * DAY),
  fc.constantFrom(-1, 0, 0, 1),
  fc.constantFrom('', '', '137'),
);
const KEYS = ['publishedAt', 'deletedAt', 'expiresAt', 'startsAt', 'endsAt'];
const moments = fc.array(fc.record(Object.fromEntries(KEYS.map((key) => [key, fc.option(offsets, { freq: 4 })]))), {
  minLength: 40,
  maxLength: 40,
});

function conditionsOn(from, at, duration) {
  const timed = [isPublished, notPublished, isScheduled, isActiveAt, isUpcoming, hasEnded, isExpired, notExpired];
  return [
    ...timed.flatMap((condition) => [condition(from, at), condition(from)]),
    ...[isDraft, notDeleted, isDeleted, withDeleted].map((condition) => condition(from)),
    expiresWithin(from, duration, at),
    expiresWithin(from, duration),
    deletedWithin(from, duration),
  ];
}

test.each(Object.keys(tables))('each condition agrees with `.matches` and with its complement: %s', async (name) => {
  const from = tables[name];
  const property = fc.asyncProperty(anchors, durations, moments, async (anchor, duration, rows) => {
    const value = ([days, milliseconds, micros]) => {
      const date = new Date(anchor + days + milliseconds);
      return from === tables.usual ? date : date.toISOString().replace('Z', `${micros}Z`);
    };
    await t.db.delete(from);
    await t.db
      .insert(from)
      .values(
        rows.map((row, id) => ({ id, ...Object.fromEntries(KEYS.map((key) => [key, row[key] && value(row[key])])) })),
      );
    const conditions = conditionsOn(from, new Date(anchor), duration);
    const answers = await t.db.select({ row: from, yes: { ...conditions }, no: { ...conditions.map(not) } }).from(from);
    for (const { row, yes, no } of answers) {
      const expected = conditions.map((condition) => condition.matches(row));
      expect(Object.values(yes)).toEqual(expected);
      expect(Object.values(no)).toEqual(expected.map((answer) => !answer));
    }
  });
  await fc.assert(property, { seed: 2, numRuns: 12 });
});

test('a bare column’s 0 counts as deleted in memory, as it does in SQL', async () => {
  const from = tables.usual;
  const [row] = await t.db.insert(from).values({ id: 0 }).returning();
  for (const condition of [notDeleted(from.id), isDeleted(from.id)])
    expect(condition.matches(row)).toBe((await t.db.$count(from, condition)) === 1);
});
