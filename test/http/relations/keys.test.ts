import { integer, primaryKey, text, timestamp } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  defineList,
  managed,
  paginateByCursor,
  positionColumn,
  publishColumns,
  scoped,
  tenantColumn,
} from '../../../src/index.js';
import { snakeCaseTable, useDatabase } from '../../support/database.js';
import { walk } from './schema.js';

const shifts = snakeCaseTable(
  'shifts',
  { ...tenantColumn(), startsAt: timestamp({ mode: 'string' }).notNull(), ...publishColumns({ defaultScope: true }) },
  (t) => [primaryKey({ columns: [t.tenantId, t.startsAt] })],
);
const jobs = snakeCaseTable('jobs', {
  id: integer().primaryKey(),
  ...tenantColumn(),
  shiftStart: timestamp({ mode: 'string' }),
  jobName: text(),
  ...positionColumn(),
  ...publishColumns({ defaultScope: true }),
});

const t = useDatabase(
  { shifts, jobs },
  {
    casing: 'snake_case',
    relationsV0: (relations) => ({
      ofShifts: relations(shifts, ({ many }) => ({ jobs: many(jobs) })),
      ofJobs: relations(jobs, ({ one }) => ({
        shift: one(shifts, {
          fields: [jobs.tenantId, jobs.shiftStart],
          references: [shifts.tenantId, shifts.startsAt],
        }),
      })),
    }),
    relationsV1: (r) => ({
      shifts: { jobs: r.many.jobs() },
      jobs: {
        shift: r.one.shifts({ from: [r.jobs.tenantId, r.jobs.shiftStart], to: [r.shifts.tenantId, r.shifts.startsAt] }),
      },
    }),
  },
);

test('keys of several columns and of microseconds, casing, positions and default scopes work together', async () => {
  const times = [1, 2, 3].map((micro) => `2030-01-01 00:00:00.00000${micro}`);
  const publishedAt = new Date(0);
  await t.db
    .insert(shifts)
    .values(['a', 'b'].flatMap((tenantId) => times.map((startsAt) => ({ tenantId, startsAt, publishedAt }))));
  await t.db.insert(jobs).values([
    { id: 1, tenantId: 'a', shiftStart: times[2], jobName: 'second', position: 2, publishedAt },
    { id: 2, tenantId: 'a', shiftStart: times[2], jobName: 'first', position: 1, publishedAt },
    { id: 3, tenantId: 'a', shiftStart: times[1], jobName: 'draft', position: 3 },
    { id: 4, tenantId: 'b', shiftStart: times[0], jobName: 'foreign', position: 1, publishedAt },
  ]);
  const list = defineList(shifts, {
    include: { jobs: { always: true } },
    filters: { 'jobs.jobName': true },
    pagination: { type: 'cursor' },
  });
  const names = async (read, params = {}) =>
    (await walk(read, params)).map((shift) => shift.jobs.map((job) => job.jobName).join());

  // One list serves each database in turn, and none gets the SQL of another.
  expect(await names((page) => list(t.db, page))).toEqual(['', 'foreign', 'draft', '', 'first,second', '']);
  for (const db of [scoped(t.db, { tenant: 'a' }), managed(scoped(t.db, { tenant: 'a' }))]) {
    expect(await names((page) => list(db, page))).toEqual(['', '', 'first,second']);
    expect(await names((page) => list(db, page), { 'jobs.job_name': ['draft', 'first'] })).toEqual(['first,second']);
    const query = db.query.shifts.findMany({ with: { jobs: true } });
    expect(await names((page) => paginateByCursor(db, query, page))).toEqual(['', '', 'first,second']);
  }
  const byShift = defineList(jobs, {
    sort: { fields: ['shift.startsAt'] },
    pagination: { type: 'cursor', perPage: 1 },
  });
  expect((await walk((page) => byShift(t.db, page))).map((job) => job.id)).toEqual([4, 3, 1, 2]);
});
