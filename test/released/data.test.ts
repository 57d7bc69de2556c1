import { readFileSync } from 'node:fs';
import { desc, eq } from 'drizzle-orm';
import { beforeEach, describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { drizzleMajor, useDatabase } from '../support/database.js';
import { migrationFromSnapshot } from '../support/schema.js';
import * as schema from './schema.js';
import handedOut from './written/handed-out.json';

const { folders, items, notes, members } = schema;
const read = (name) => readFileSync(new URL(`written/${name}`, import.meta.url), 'utf8');
const [home, attic] = [1, 2].map((id) => ({ id }));
const [fox, owl, secondOwl, lamp, rug] = [1, 2, 3, 4, 5].map((id) => ({ id }));

// Kit 1.0 gets the same defaults in the spelling that its `push` recognises. migration.test.ts runs these.
const RESPELT = [
  '"audit_log" ALTER COLUMN "created_at"',
  '"items" ALTER COLUMN "created_at"',
  '"items" ALTER COLUMN "updated_at"',
].map((column) => `ALTER TABLE ${column} SET DEFAULT date_trunc('milliseconds'::text, statement_timestamp());`);

test('drizzle-kit finds nothing to migrate from the released snapshot but a spelling', async () => {
  const snapshot = () => JSON.parse(read(`snapshot-${drizzleMajor}.json`));
  const expected = drizzleMajor === 0 ? [] : RESPELT;
  expect((await migrationFromSnapshot(snapshot(), schema)).sort()).toEqual(expected);
  expect((await migrationFromSnapshot(snapshot(), { ...schema, members: undefined })).sort()).not.toEqual(expected);
});

describe('a database that the release wrote', () => {
  const t = useDatabase(schema, { migrate: false, reset: false });
  let db: typeof t.db;
  beforeEach(async () => {
    await t.query(`drop schema public cascade; create schema public; ${read('dump.sql')}`);
    db = c.scoped(t.db, { tenant: 'a', actor: 'sam' });
  });
  const idsWhere = async (condition) => db.select({ id: items.id }).from(items).where(condition).orderBy(items.id);
  const listOf = async (folder) =>
    (await db.select().from(items).where(eq(items.folderId, folder.id)).orderBy(c.byPosition(items))).map(
      ({ slug }) => slug,
    );

  test('has nothing to report or to repair', async () => {
    expect(await c.checkDatabase(t.db, schema)).toEqual([]);
    expect([await c.repairPositions(db, items), await c.repairPositions(db, notes)]).toEqual([0, 0]);
    expect(await c.backfillSlugs(db, items)).toBe(0);
    expect(await c.recount(db, items, c.allRows)).toEqual([]);
  });

  test('gives a new row the next id, position, number and slug, and counts it', async () => {
    const row = await c.createRow(db, items, { folderId: home.id, title: 'Owl' });
    expect(row).toMatchObject({ id: 7, position: 4, number: 'N-006', slug: 'owl-3' });
    expect(await listOf(home)).toEqual(['owl', 'running-foxes', 'owl-2', 'owl-3']);
    expect(await db.select().from(folders)).toMatchObject([{ itemsCount: 4 }]);
    const theirs = await c.createRow(c.scoped(t.db, { tenant: 'b' }), items, { title: 'Owl' });
    expect(theirs).toMatchObject({ position: 2, number: 'N-002', slug: 'owl' });
  });

  test('puts new ranks after and between the stored ones', async () => {
    expect(await c.createRow(db, notes, { itemId: fox.id, body: 'last' })).toMatchObject({ rank: 'a2' });
    await c.moveTo(db, notes, await c.createRow(db, notes, { itemId: fox.id, body: 'new' }), { after: { id: 3 } });
    const rows = await db.select().from(notes).orderBy(c.byPosition(notes));
    expect(rows.map(({ body }) => body)).toEqual(['one', 'three', 'new', 'two', 'last']);
  });

  test('resolves an old slug, and keeps it from other rows', async () => {
    expect(await c.resolveSlug(db, items, 'red-fox')).toMatchObject({ moved: true, row: fox });
    const theirs = await c.resolveSlug(c.scoped(t.db, { tenant: 'b' }), items, 'red-fox');
    expect(theirs).toMatchObject({ moved: false, row: { id: 6 } });
    expect(await c.createRow(db, items, { title: 'Red fox' })).toMatchObject({ slug: 'red-fox-2' });
  });

  test('reads the audit trail, and adds to it', async () => {
    await c.transition(db, items, fox, 'close');
    const trail = await c.auditTrail(db, items, fox);
    expect(trail.map(({ event, actor }) => `${actor} ${event}`)).toEqual([
      ...['create', 'update', 'publish', 'transition', 'enable', 'issueSecret'].map((event) => `kit ${event}`),
      'sam transition',
    ]);
    expect(trail[0].changes.tags).toEqual({ from: null, to: ['wild', 'été'] });
    expect(trail[1].changes).toMatchObject({ slug: { from: 'red-fox', to: 'running-foxes' }, pin: { hidden: true } });
    expect(trail[2].changes.publishedAt).toEqual({ from: null, to: new Date('2020-05-01T10:00:00.123Z') });
  });

  test('continues from the cursors', async () => {
    const newest = db.select().from(items).orderBy(desc(items.createdAt));
    const from = async (cursor) => (await c.paginateByCursor(db, newest, { cursor })).rows;
    expect(await from(handedOut.nextCursor)).toMatchObject([owl, fox]);
    expect(await from(handedOut.prevCursor)).toMatchObject([secondOwl]);
    const list = c.defineList(items, { sort: { fields: ['title'] }, pagination: { type: 'cursor' } });
    expect((await list(db, { sort: 'title', cursor: handedOut.listCursor })).rows).toMatchObject([secondOwl, fox]);
  });

  test('accepts the secrets and the token', async () => {
    expect(await c.findBySecret(db, items, handedOut.apiKey, { key: 'apiKey' })).toMatchObject(fox);
    expect(await c.consumeSecret(db, items, handedOut.invite, { key: 'invite' })).toMatchObject(owl);
    expect(await c.consumeSecret(db, items, handedOut.invite, { key: 'invite' })).toBeUndefined();
    expect(await idsWhere(eq(items.token, handedOut.token))).toEqual([fox]);
  });

  test('restores what a cascade deleted, and not what was deleted before it', async () => {
    expect(await c.restore(db, folders, attic)).toMatchObject([{ itemsCount: 1 }]);
    expect(await listOf(attic)).toEqual(['lamp']);
    expect(await db.$count(notes, eq(notes.itemId, lamp.id))).toBe(1);
    await c.restore(db, items, rug);
    expect(await listOf(attic)).toEqual(['lamp', 'rug']);
  });

  test('finds rows by their tags, words, states and moments', async () => {
    const ofFox = [c.hasAllTags(items, ['ÉTÉ', 'wild']), c.matchesSearch(items, 'run fox'), c.inState(items, 'paid')];
    for (const condition of [...ofFox, c.isPublished(items), c.isEnabled(items)]) {
      expect(await idsWhere(condition)).toEqual([fox]);
    }
    expect(await idsWhere(c.isActiveAt(items))).toEqual([owl]);
    expect(await idsWhere(c.expiresWithin(items, { days: 36_500 }))).toEqual([owl]);
  });

  test('goes on counting versions and failed attempts, and keeps live rows unique', async () => {
    await expect(c.updateRows(db, items, { ...fox, version: 1 }, { pin: '0' })).rejects.toThrow(c.StaleRowError);
    expect(await c.updateRows(db, items, { ...fox, version: 6 }, { pin: '0' })).toMatchObject([
      { version: 7, createdBy: 'kit', updatedBy: 'sam' },
    ]);
    expect(await c.recordFailedAttempt(db, items, owl)).toMatchObject([{ lockedAt: expect.any(Date) }]);
    await expect(c.createRow(db, members, { email: 'kit@example.com' })).rejects.toThrow(c.ConflictError);
  });
});
