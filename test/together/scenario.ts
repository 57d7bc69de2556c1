import { eq, inArray, sql } from 'drizzle-orm';
import { expect } from 'vitest';
import * as c from '../../src/index.js';

const VERBS = { ...c, update: c.updateRows };
const PAST = new Date('2020-05-01T10:00:00.123Z');
const FUTURE = new Date('2090-05-01T10:00:00.123Z');

/** A result without what differs from run to run: the clock and random values. */
function steady(value) {
  if (value instanceof Date)
    return Math.abs(value.getTime() - Date.now()) < 2 * 3_600_000 ? 'about now' : value.toJSON();
  if (typeof value === 'string') return value.replace(/^[\da-f]{32,}$/, 'random');
  if (Array.isArray(value)) return value.map(steady);
  if (typeof value !== 'object' || value === null) return value;
  return Object.fromEntries(Object.entries(value).map(([name, item]) => [name, steady(item)]));
}

/** Takes empty tables through every verb, checks each step, and gives all that the calls returned and left behind. */
export async function runScenario(plain, tables) {
  const { folders, items, notes, auditLog, slugHistory } = tables;
  const db = c.scoped(plain, { tenant: 7, actor: 1 });
  const rival = c.scoped(plain, { tenant: 8, actor: 2 });
  const transcript = [];
  const step = async (call) => {
    const result = await call;
    transcript.push(steady(result));
    return result;
  };
  const lists = async () => {
    const rows = await db.select().from(items).orderBy(items.folderId, c.byPosition(items));
    const slugsIn = (folder) => rows.flatMap((row) => (row.folderId === folder.id ? row.slug : [])).join(' ');
    const counts = await plain
      .select()
      .from(folders)
      .where(inArray(folders.id, [home.id, work.id]))
      .orderBy(folders.id);
    return counts.map((folder) => `${folder.itemsCount}: ${slugsIn(folder)}`).join(' | ');
  };
  const count = (condition) => db.$count(items, condition);

  const [home, work] = await c.createRows(db, folders, [{}, {}]);
  let a = await step(c.createRow(db, items, { folderId: home.id, title: ' Red  fox ', tags: ['Wild'], pin: '1234' }));
  expect(a).toMatchObject({ title: 'Red fox', slug: 'red-fox', number: 'N-001', state: 'open', tags: ['wild'] });
  expect([a.tenantId, a.createdBy, a.notesCount, a.token.length].map(String)).toEqual(['7', '1', '0', '32']);
  const [b, d, e, f] = (
    await step(
      c.createRows(db, items, [
        { folderId: home.id, title: 'b' },
        { folderId: home.id, title: 'd' },
        { folderId: work.id, title: 'e' },
        { folderId: work.id, title: 'e' },
      ]),
    )
  ).map(({ id }) => ({ id }));
  const theirs = await step(c.createRow(rival, items, { title: 'Red fox' }));
  expect(theirs).toMatchObject({ slug: 'red-fox', number: 'N-001' });
  expect(await lists()).toBe('3: red-fox b d | 2: e e-2');

  // Each verb gets the row that the last one gave, raises its version by one, and refuses the row that it got.
  const events = ['create'];
  const change = async (event, expected, ...args) => {
    const verb = VERBS[event];
    const [old, rows] = [a, await step(verb(db, items, a, ...args))];
    expect(rows, event).toMatchObject([{ ...expected, version: old.version + 1 }]);
    [a] = rows;
    expect(await plain.select().from(items).where(eq(items.id, a.id)), event).toEqual([a]);
    events.push(event);
    if (event !== 'softDelete') await expect(verb(db, items, old, ...args), event).rejects.toThrow(c.StaleRowError);
  };
  const now = expect.toSatisfy((date) => Math.abs(date - Date.now()) < 600_000);

  await change('update', { slug: 'a', createdAt: now, updatedAt: now }, { title: 'A', pin: '4321' });
  expect(await step(c.resolveSlug(db, items, 'red-fox'))).toMatchObject({ moved: true, row: { id: a.id } });
  expect(await c.resolveSlug(rival, items, 'red-fox')).toMatchObject({ moved: false, row: { id: theirs.id } });
  expect(await c.findBySlugOrId(db, items, `${a.id}`)).toEqual(await c.findBySlug(db, items, 'a'));
  await change('publish', { publishedAt: FUTURE }, { at: FUTURE });
  expect([await count(c.isScheduled(items)), await count(c.isPublished(items))]).toEqual([1, 0]);
  await change('publish', { publishedAt: now });
  expect(await count(c.isPublished(items))).toBe(1);
  await change('unpublish', { publishedAt: null });
  await change('reschedule', { startsAt: FUTURE }, { start: FUTURE });
  await change('startSchedule', { startsAt: now });
  expect(await count(c.isActiveAt(items))).toBe(1);
  await change('finishSchedule', { endsAt: now });
  expect(await count(c.hasEnded(items))).toBe(1);
  await change('expire', { expiresAt: FUTURE }, { at: FUTURE });
  await change('extendExpiry', { expiresAt: new Date('2090-05-02T10:00:00.123Z') }, { days: 1 });
  await change('enable', { enabled: true });
  await change('disable', { enabled: false });
  await change('toggleEnabled', { enabled: true });
  await change('addTags', { tags: ['wild', 'red', 'quick'] }, ['Red', 'quick']);
  await change('removeTags', { tags: ['red', 'quick'] }, ['WILD']);
  expect(await count(c.hasAllTags(items, ['red', 'quick']))).toBe(1);
  expect(await step(c.tagCounts(db, items))).toHaveLength(2);
  await change('transition', { state: 'paid', paidAt: now }, 'pay');
  await expect(c.transition(db, items, a, 'pay')).rejects.toThrow(c.TransitionError);
  await change('recordFailedAttempt', { failedAttempts: 1, lockedAt: null });
  await change('recordFailedAttempt', { failedAttempts: 2, lockedAt: now });
  expect(await count(c.isLockedOut(items))).toBe(1);
  await change('resetFailedAttempts', { failedAttempts: 0 });
  await change('unlockAccess', { lockedAt: null });
  await change('lockAccess', { lockedAt: now });
  await change('regenerateToken', { token: expect.not.stringMatching(a.token) });

  await change('moveLower', {});
  await change('moveToBottom', {});
  expect(await lists()).toBe('3: b d a | 2: e e-2');
  await change('moveHigher', {});
  await change('moveToTop', {});
  await change('moveTo', { folderId: work.id }, { after: e });
  expect(await lists()).toBe('2: b d | 3: e a e-2');
  await expect(c.reorder(db, items, [{ ...e, version: 9 }])).rejects.toThrow(c.StaleRowError);
  await step(c.reorder(db, items, [f, e]));
  await step(c.updateRows(db, items, b, { folderId: work.id, title: 'Red fox' }));
  expect(await lists()).toBe('1: d | 4: e-2 e a red-fox-2');
  expect(await count(c.matchesSearch(items, 'foxes'))).toBe(1);

  const secret = await c.issueSecret(db, items, d);
  expect(await c.findBySecret(rival, items, secret)).toBeUndefined();
  expect(await step(c.findBySecret(db, items, secret))).toMatchObject(d);
  expect(await step(c.consumeSecret(db, items, secret))).toMatchObject(d);
  expect(await c.consumeSecret(db, items, secret)).toBeUndefined();
  await c.issueSecret(db, items, d);
  expect(await step(c.revokeSecret(db, items, c.allRows))).toMatchObject([d]);

  const [spam] = await c.createRows(db, notes, [{ itemId: a.id }, { itemId: a.id }, { itemId: b.id }]);
  await c.softDelete(db, notes, spam);
  await step(c.moveToBottom(db, items, { id: e.id }));
  await step(c.softDelete(db, items, e));
  [a] = await db.select().from(items).where(eq(items.id, a.id));
  expect(a.notesCount).toBe(1);
  await change('softDelete', { deletedAt: now, notesCount: 0 });
  expect(await lists()).toBe('1: d | 2: e-2 red-fox-2');
  await change('restore', { deletedAt: null, notesCount: 1 });
  const restored = items.rank ? '1: d | 3: e-2 a red-fox-2' : '1: d | 3: e-2 red-fox-2 a';
  expect(await lists()).toBe(restored);
  await step(c.softDelete(db, folders, work, { actor: 3 }));
  expect([await lists(), await db.$count(notes)]).toEqual(['1: d | 0: ', 0]);
  await step(c.restore(db, folders, work));
  expect([await lists(), await db.$count(notes)]).toEqual([restored, 2]);

  const trail = await step(c.auditTrail(db, items, a));
  expect(trail.map(({ event }) => event).filter((event) => event !== 'reorder')).toEqual([
    ...events,
    'softDelete',
    'restore',
  ]);
  expect(trail.at(-2).actor).toBe('3');
  expect(trail[1].changes).toMatchObject({ slug: { from: 'red-fox', to: 'a' }, pin: { hidden: true } });

  // One failure takes back the work of every concern.
  const everything = () =>
    Promise.all(
      [folders, items, notes, auditLog]
        .map((table) => plain.select().from(table).orderBy(table.id))
        .concat(plain.select().from(slugHistory).orderBy(slugHistory.slug, slugHistory.tenant)),
    );
  const before = await everything();
  await db.transaction(async (tx) => {
    const taken = [
      { folderId: home.id, title: 'g' },
      { title: 'h', slug: 'red-fox' },
    ];
    await expect(c.createRows(tx, items, taken)).rejects.toThrow(c.ConflictError);
    await expect(c.updateRows(tx, items, f, { folderId: 99, title: 'i' })).rejects.toThrow(c.ValidationError);
    await expect(c.hardDelete(tx, items, b)).rejects.toThrow(c.ValidationError);
  });
  expect(await c.softDelete(rival, items, f)).toEqual([]);
  expect(await everything()).toEqual(before);

  await step(c.updateRows(db, items, eq(items.folderId, work.id), { title: sql`'Same'` }));
  await step(db.update(items).set(c.publish.values(items)).where(eq(items.id, f.id)).returning());
  const listed = c.defineList(items, { filters: { published: { scope: c.isPublished } } });
  const { rows } = await step(listed(db, '?published=1'));
  expect(rows).toMatchObject([{ id: f.id, title: 'Same' }]);
  expect(Object.keys(rows[0]).filter((key) => /pin|secret|search/.test(key))).toEqual([]);

  await plain.execute(sql`update ${items} set notes_count = 5 where id = ${b.id}`);
  expect(await step(c.recount(db, items, c.allRows))).toMatchObject([{ id: b.id, notesCount: 1 }]);
  await step(c.hardDelete(db, items, f));
  await step(c.expire(db, items, d, { at: PAST }));
  expect([await c.purgeExpired(db, items), await c.purgeDeleted(db, items)]).toEqual([1, 1]);
  expect([await c.backfillSlugs(db, items), await c.repairPositions(db, items)]).toEqual([0, 0]);
  expect(await lists()).toBe(items.rank ? '0:  | 2: same same-2' : '0:  | 2: same-2 same');
  expect(await rival.select().from(items)).toEqual([theirs]);
  expect(await c.checkDatabase(plain, tables)).toEqual([]);

  const [storedFolders, storedItems, storedNotes, , history] = await everything();
  await step([storedFolders, storedItems, storedNotes, history]);
  for (const table of [items, notes]) await step(c.auditTrail(plain, table, c.allRows));
  return transcript;
}
