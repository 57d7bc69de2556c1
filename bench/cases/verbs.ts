import assert from 'node:assert/strict';
import { allRows, expiryColumns, extendExpiry, idColumn, publish, softDelete } from 'drizzle-concerns';
import { pgTable } from 'drizzle-orm/pg-core';
import type { Database } from '../../test/support/drivers.js';
import * as byHand from '../by-hand.js';
import type { Case } from '../case.js';
import { asIs, compare, type Side, unstamped } from '../compare.js';
import * as datasets from '../datasets.js';
import { drafts } from '../tables.js';

const ROWS = 100_000;

/** With so few columns the baseline has least to do, so the library's share shows most. */
const passes = pgTable('passes', { ...idColumn({ type: 'identity' }), ...expiryColumns() });

type Verb = (db: Database, id: number) => PromiseLike<object[]>;

export const VERBS: Record<string, [ours: Verb, theirs: Verb]> = {
  publish: [(db, id) => publish(db, drafts, { id }), byHand.publish],
  softDelete: [(db, id) => softDelete(db, drafts, { id }), byHand.softDelete],
  extendExpiry: [(db, id) => extendExpiry(db, drafts, { id }, { hours: 1 }), byHand.extendExpiry],
};

export const verbs: Case = {
  datasets: [datasets.drafts, { table: passes, fill: `insert into passes (id) select generate_series(1, ${ROWS})` }],
  async *lines(bench) {
    await bench.query(`${datasets.fillDrafts(ROWS)}; analyze drafts`);
    const reset = `update drafts set published_at = null, deleted_at = null, expires_at = '2100-01-01Z', updated_at = created_at`;
    const side = (verb: Verb): Side<object[]> => ({
      prepare: (turn) => bench.query(`${reset} where id = ${turn + 1}`),
      run: (db, turn) => verb(db, turn + 1),
      check: (rows) => assert.equal(rows.length, 1),
    });
    for (const [name, [ours, theirs]] of Object.entries(VERBS)) {
      yield compare(bench, {
        work: `\`${name}\`, one row`,
        baseline: 'One UPDATE ... RETURNING',
        rounds: 3000,
        ours: side(ours),
        theirs: side(theirs),
        same: unstamped,
        target: { ratio: 1.15, statements: 1 },
      });
    }
    const narrow = (verb: Verb): Side<object[]> => ({
      ...side(verb),
      prepare: (turn) => bench.query(`update passes set expires_at = '2100-01-01Z' where id = ${turn + 1}`),
    });
    yield compare(bench, {
      work: '`extendExpiry`, one row of a table of two columns',
      baseline: 'One UPDATE ... RETURNING',
      rounds: 3000,
      ours: narrow((db, id) => extendExpiry(db, passes, { id }, { hours: 1 })),
      theirs: narrow(byHand.extendPass),
      same: asIs,
      target: { ratio: 1.15, statements: 1 },
    });
  },
};

export const sweep: Case = {
  datasets: [datasets.drafts],
  async *lines(bench) {
    const side = (run: (db: Database) => Promise<number>): Side<number> => ({
      prepare: () => bench.query(`${datasets.fillDrafts(ROWS)}; analyze drafts`),
      run,
      async check() {
        const [row] = await bench.query('select count(*)::int from drafts where deleted_at = updated_at');
        assert.equal(row!.count, ROWS);
      },
    });
    yield compare(bench, {
      work: 'Soft delete of 100,000 rows, `returning: false`',
      baseline: 'One UPDATE',
      rounds: 25,
      ours: side((db) => softDelete(db, drafts, allRows, { returning: false })),
      theirs: side(byHand.softDeleteAll),
      same: asIs,
      target: { ratio: 1.1, statements: 1 },
    });
  },
};
