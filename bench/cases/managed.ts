import assert from 'node:assert/strict';
import { createRow, managed, scoped, softDelete, updateRows } from 'drizzle-concerns';
import { eq } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import type { Database } from '../../test/support/drivers.js';
import type { Case } from '../case.js';
import { compare, type Side, unstamped } from '../compare.js';
import * as datasets from '../datasets.js';
import { drafts } from '../tables.js';

const ROWS = 10_000;
const ROUNDS = 2000;

const notes = pgTable('notes', { id: integer('id').primaryKey(), body: text('body').notNull() });

type Write = (db: Database, id: number) => PromiseLike<object[]>;

/** Each write with its helper, and the SQL that takes the last turn's write back. */
const ROUTED: Record<string, [builder: Write, helper: Write, reset: (id: number) => string]> = {
  insert: [
    (db, id) =>
      managed(db)
        .insert(drafts)
        .values({ title: `Fresh ${id}` })
        .returning(),
    async (db, id) => [await createRow(scoped(db), drafts, { title: `Fresh ${id}` })],
    (id) => `delete from drafts where slug = 'fresh-${id}'`,
  ],
  update: [
    (db, id) =>
      managed(db)
        .update(drafts)
        .set({ slug: `new-${id}` })
        .where(eq(drafts.id, id))
        .returning(),
    (db, id) => updateRows(scoped(db), drafts, eq(drafts.id, id), { slug: `new-${id}` }),
    (id) => `update drafts set slug = 'draft-${id}' where id = ${id}`,
  ],
  delete: [
    (db, id) => managed(db).delete(drafts).where(eq(drafts.id, id)).returning(),
    (db, id) => softDelete(scoped(db), drafts, eq(drafts.id, id)),
    (id) => `update drafts set deleted_at = null where id = ${id}`,
  ],
};

const OWN: Record<string, [write: Write, reset: (id: number) => string]> = {
  insert: [
    (db, id) => db.insert(notes).values({ id, body: 'New' }).returning(),
    (id) => `delete from notes where id = ${id}`,
  ],
  update: [
    (db, id) => db.update(notes).set({ body: 'Changed' }).where(eq(notes.id, id)).returning(),
    (id) => `update notes set body = 'Note' where id = ${id}`,
  ],
};

export const managedWrites: Case = {
  datasets: [
    datasets.drafts,
    { table: notes, fill: `insert into notes select n, 'Note' from generate_series(1, ${ROWS}) n` },
  ],
  async *lines(bench) {
    await bench.query(`${datasets.fillDrafts(ROWS)}; update drafts set published_at = created_at; analyze drafts`);
    const side = (write: Write, reset: (id: number) => string): Side<object[]> => ({
      prepare: (turn) => bench.query(reset(turn + 1)),
      run: (db, turn) => write(db, turn + 1),
      check: (rows) => assert.equal(rows.length, 1),
    });
    const same = (rows: object[]): object[] => unstamped(rows.map((row) => ({ ...row, id: 0 })));
    for (const [name, [builder, helper, reset]] of Object.entries(ROUTED)) {
      yield compare(bench, {
        work: `A managed \`${name}\`, one row`,
        baseline: 'Its helper, on a scoped database',
        rounds: ROUNDS,
        ours: side(builder, reset),
        theirs: side(helper, reset),
        same,
        target: { ratio: 1.15 },
      });
    }
    for (const [name, [write, reset]] of Object.entries(OWN)) {
      yield compare(bench, {
        work: `A managed \`${name}\` on a table without concerns`,
        baseline: 'The same on the plain database',
        rounds: ROUNDS,
        ours: side((db, id) => write(managed(db), id), reset),
        theirs: side(write, reset),
        same,
        target: { ratio: 1.1, statements: 1 },
      });
    }
  },
};
