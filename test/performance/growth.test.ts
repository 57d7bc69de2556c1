import { sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  allRows,
  auditTable,
  concernIndexes,
  counterColumn,
  createRow,
  createRows,
  hardDelete,
  idColumn,
  positionColumn,
  publish,
  publishColumns,
  restore,
  softDelete,
  softDeleteColumns,
  unpublish,
  withAudit,
  withCounter,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => idColumn({ type: 'identity' });
const log = auditTable();
const posts = pgTable('posts', { ...id(), ...publishColumns(), ...softDeleteColumns() }, (t) => concernIndexes(t));
const folders = pgTable('folders', {
  ...id(),
  ...counterColumn({ key: 'files' }),
  ...softDeleteColumns({ cascade: () => [files.folderId] }),
});
const files = pgTable('files', {
  ...id(),
  folderId: integer('folder_id').references(() => folders.id),
  body: text('body'),
  ...softDeleteColumns(),
});
const pages = pgTable('pages', { ...id(), body: text('body'), ...positionColumn() }, (t) => concernIndexes(t));
const nodes = pgTable('nodes', { ...id(), parentId: integer('parent_id'), body: text('body') });
withCounter(files, 'folderId', folders.files);
for (const table of [files, pages, nodes]) withAudit(table, log, { except: ['body'] });
const t = useDatabase(
  { posts, folders, files, pages, nodes, log },
  { after: 'alter table nodes add foreign key (parent_id) references nodes on delete cascade' },
);

// Five of these are two batches.
const BODY = `repeat('x', ${2 ** 22})`;
const starting = (statements, start) => statements.filter((text) => text.startsWith(start));
const events = () =>
  t.query('select event, count(*)::int from audit_log where event <> $1 group by 1 order by 1', ['create']);

test('keys are looked up, though the statistics say that no row is published', async () => {
  await t.query('insert into posts (deleted_at) select null from generate_series(1, 2000); analyze posts');
  const keys = await t.db.select({ id: posts.id }).from(posts);
  await publish(t.db, posts, keys);
  let sent: { sql: string; params: unknown[] };
  const { session } = t.db as never;
  const { prepareQuery } = session;
  session.prepareQuery = (query, ...rest) => {
    sent = query;
    return prepareQuery.call(session, query, ...rest);
  };
  await unpublish(t.db, posts, keys, { returning: false }).finally(() => delete session.prepareQuery);
  await publish(t.db, posts, keys);
  const plan = (await t.query(`explain analyze ${sent.sql}`, sent.params)).map((row) => row['QUERY PLAN']).join('\n');
  expect(plan).toMatch(/actual .*rows=2000/);
  expect(plan).not.toContain('Removed by Join Filter');
});

test('an insert of large rows is divided by their size', async () => {
  const rows = Array(5).fill({ body: 'x'.repeat(2 ** 22) });
  const sent = await t.record(() => createRows(t.db, nodes, rows, { returning: false }));
  expect(starting(sent, 'insert into "nodes"')).toHaveLength(2);
  expect(await t.db.$count(nodes)).toBe(5);
});

test('a delete of large rows reads them in batches, and keeps the list and the log true', async () => {
  await t.query(`insert into pages (body, position) select ${BODY}, n from generate_series(1, 7) n`);
  const sent = await t.record(async () =>
    expect(await hardDelete(t.db, pages, sql`id not in (3, 7)`, { returning: false })).toBe(5),
  );
  expect(starting(sent, 'delete')).toHaveLength(2);
  expect(await t.query('select id::int, position from pages order by 1')).toEqual([
    { id: 3, position: 1 },
    { id: 7, position: 2 },
  ]);
  expect(await events()).toEqual([{ event: 'hardDelete', count: 5 }]);
});

test('rows that refer to each other go in one statement, so the log misses none', async () => {
  await t.query(`insert into nodes (body, parent_id) select ${BODY}, nullif(n - 1, 0) from generate_series(1, 5) n`);
  expect(await hardDelete(t.db, nodes, allRows, { returning: false })).toBe(5);
  expect(await events()).toEqual([{ event: 'hardDelete', count: 5 }]);
});

test('a cascade takes large children in batches, with one stamp', async () => {
  const folder = await createRow(t.db, folders, {});
  await t.query(
    `insert into files (folder_id, body) select 1, ${BODY} from generate_series(1, 5); update folders set files = 5`,
  );
  const sent = await t.record(async () =>
    expect(await softDelete(t.db, folders, folder)).toMatchObject([{ files: 0 }]),
  );
  expect(starting(sent, 'update "files"')).toHaveLength(2);
  expect(await restore(t.db, folders, folder)).toMatchObject([{ files: 5 }]);
  expect(await events()).toEqual([
    { event: 'restore', count: 5 },
    { event: 'softDelete', count: 5 },
  ]);
});
