import { integer, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  createRow,
  createRows,
  hardDelete,
  idColumn,
  StaleRowError,
  updateRows,
  versionColumn,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { ways } from '../support/ways.js';

const pages = pgTable('pages', {
  ...idColumn({ type: 'identity' }),
  edits: integer('edits').default(0),
  ...versionColumn(),
});

describeServer('optimistic locking', () => {
  const t = useServer({ pages });
  const all = () => t.db.select().from(pages).orderBy(pages.id);
  const attempt = (call) => call.catch((error) => (error instanceof StaleRowError ? 'stale' : Promise.reject(error)));

  test.each(ways)('of 16 edits of one version one is written, %s', async (_, run) => {
    const page = await createRow(t.db, pages, {});
    const results = await race(16, (i) => attempt(run(t.db, (db) => updateRows(db, pages, page, { edits: i }))));
    expect(results.filter((result) => result !== 'stale')).toEqual([await all()]);
    expect(await all()).toMatchObject([{ version: 2 }]);
  });

  test('of 16 edits of the same rows, given in either order, one is written, to all of them', async () => {
    const rows = await createRows(t.db, pages, Array(10).fill({}));
    const results = await race(16, (i) =>
      attempt(updateRows(t.db, pages, i % 2 ? rows : rows.toReversed(), { edits: i })),
    );
    const edits = results.findIndex((result) => result !== 'stale');
    expect(results.filter((result) => result === 'stale')).toHaveLength(15);
    expect(await all()).toEqual(rows.map(({ id }) => ({ id, edits, version: 2 })));
  });

  test('a row is edited or deleted, never both', async () => {
    const rows = await createRows(t.db, pages, Array(40).fill({}));
    const results = await race(80, (i) =>
      attempt(i % 2 ? hardDelete(t.db, pages, rows[i >> 1]) : updateRows(t.db, pages, rows[i >> 1], { edits: 1 })),
    );
    const written = results.filter((result) => result !== 'stale').flat();
    expect(written.map(({ id }) => id)).toEqual(rows.map(({ id }) => id));
  });

  test('48 read-and-write loops lose no edit, and 48 ordinary updates no rise', async () => {
    await createRow(t.db, pages, {});
    await race(48, async function edit() {
      const [page] = await all();
      if ((await attempt(updateRows(t.db, pages, page, { edits: page.edits + 1 }))) === 'stale') await edit();
    });
    await race(48, () => t.db.update(pages).set({ edits: pages.edits }));
    expect(await all()).toMatchObject([{ edits: 48, version: 97 }]);
  });
});
