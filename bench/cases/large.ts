// Calls on very many rows, or very large ones.
import assert from 'node:assert/strict';
import {
  allRows,
  auditTable,
  concernIndexes,
  counterColumn,
  hardDelete,
  idColumn,
  publish,
  publishColumns,
  softDelete,
  softDeleteColumns,
  unpublish,
  versionColumn,
  withAudit,
  withCounter,
} from 'drizzle-concerns';
import { and, inArray, isNotNull, isNull, sql } from 'drizzle-orm';
import { type AnyPgColumn, index, integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import type { Database } from '../../test/support/drivers.js';
import type { Case, Line } from '../case.js';
import { asIs, compare, type Side } from '../compare.js';
import { formatTime } from '../figures.js';

const id = () => idColumn({ type: 'identity' });
const log = auditTable('large_log');
const flyers = pgTable('flyers', { ...id(), ...publishColumns() }, (t) => concernIndexes(t));
const editions = pgTable('editions', { ...id(), ...publishColumns(), ...versionColumn() });
const plainFlyers = pgTable('flyers', { id: integer('id').primaryKey(), publishedAt: timestamp('published_at') });
const uploads = withAudit(pgTable('uploads', { ...id(), body: text('body').notNull() }), log);
const albums = pgTable('albums', {
  ...id(),
  ...counterColumn({ key: 'photos' }),
  ...softDeleteColumns({ cascade: (): AnyPgColumn[] => [photos.albumId] }),
});
const photos = pgTable(
  'photos',
  {
    ...id(),
    albumId: integer('album_id').references(() => albums.id),
    caption: text('caption').notNull(),
    ...softDeleteColumns(),
  },
  (t) => [...concernIndexes(t), index('photos_album_idx').on(t.albumId)],
);
withCounter(photos, 'albumId', albums.photos);
withAudit(photos, log);

const logs = { table: log };
const IDS = Array.from({ length: 10_000 }, (_, index) => index + 1);

export const keys: Case = {
  datasets: [{ table: flyers }],
  async *lines(bench) {
    const rows = IDS.map((id) => ({ id }));
    const byHand = async (db: Database, on: boolean): Promise<number> => {
      const pending = (on ? isNull : isNotNull)(plainFlyers.publishedAt);
      const update = db.update(plainFlyers).set({ publishedAt: on ? sql`now()` : null });
      return (await update.where(and(inArray(plainFlyers.id, IDS), pending))).count;
    };
    for (const [verb, on] of [[publish, true] as const, [unpublish, false] as const]) {
      const side = (run: Side<number>['run']): Side<number> => ({
        // The statistics say that no row is published.
        prepare: () =>
          bench.query(`truncate flyers; insert into flyers (id) select generate_series(1, ${IDS.length}); analyze flyers;
            update flyers set published_at = now() where ${!on}`),
        run,
        check: (count) => assert.equal(count, IDS.length),
      });
      yield compare(bench, {
        work: `\`${verb.name}\` of 10,000 keys, on old statistics`,
        baseline: 'One UPDATE with `inArray`',
        rounds: 10,
        ours: side((db) => verb(db, flyers, rows, { returning: false })),
        theirs: side((db) => byHand(db, on)),
        same: asIs,
        target: { ratio: 2 },
      });
    }
  },
};

export const versions: Case = {
  datasets: [{ table: editions }],
  async *lines(bench) {
    const side = (count: number): Side<number> => {
      const rows = IDS.slice(0, count).map((id) => ({ id, version: id }));
      return {
        prepare: () =>
          bench.query(`truncate editions; insert into editions (id, version) select n, n from generate_series(1, ${count}) n;
            analyze editions`),
        run: (db) => publish(db, editions, rows, { returning: false }),
        check: (changed) => assert.equal(changed, count),
      };
    };
    yield compare(bench, {
      work: '`publish` of 10,000 rows, each with a version of its own',
      baseline: 'Itself with 1,000',
      rounds: 10,
      ours: side(10_000),
      theirs: side(1000),
      same: false,
      target: { ratio: 12 },
    });
  },
};

/** A call that outgrows the heap ends the process, and with it the case. */
async function withinHeap(work: string, heap: number, call: () => Promise<unknown>): Promise<Line> {
  const started = performance.now();
  await call();
  return { work, ours: formatTime(performance.now() - started), target: `${heap} MB heap`, met: true };
}

export const largeDelete: Case = {
  datasets: [
    logs,
    {
      table: uploads,
      fill: 'insert into uploads (body) select repeat(md5(n::text), 640) from generate_series(1, 30000) n',
    },
  ],
  heap: 512,
  async *lines({ db }) {
    const line = await withinHeap('Audited `hardDelete` of 30,000 rows of 20 KB, `returning: false`', 512, () =>
      hardDelete(db, uploads, allRows, { returning: false }),
    );
    assert.deepEqual([await db.$count(uploads), await db.$count(log, sql`table_name = 'uploads'`)], [0, 30_000]);
    yield line;
  },
};

export const largeCascade: Case = {
  datasets: [
    logs,
    { table: albums, fill: 'insert into albums (photos) values (100000)' },
    {
      table: photos,
      fill: 'insert into photos (album_id, caption) select 1, repeat(md5(n::text), 30) from generate_series(1, 100000) n',
    },
  ],
  heap: 256,
  async *lines({ db }) {
    const line = await withinHeap('A cascade over 100,000 counted and audited children of 1 KB', 256, async () =>
      assert.equal((await softDelete(db, albums, { id: 1 }))[0]!.photos, 0),
    );
    assert.equal(await db.$count(log, sql`table_name = 'photos'`), 100_000);
    yield line;
  },
};
