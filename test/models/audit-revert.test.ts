import { eq, sql } from 'drizzle-orm';
import { bigint, integer, jsonb, pgTable, primaryKey, text, timestamp, uuid } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => c.idColumn({ type: 'identity' });
const table = (name, columns) => pgTable(name, { ...id(), ...columns }, (t) => c.concernIndexes(t));
const log = c.auditTable();
const otherLog = c.auditTable('other_log');
const history = c.slugHistoryTable();
const notes = table('notes', {
  title: text('title'),
  body: text('body'),
  size: bigint('size', { mode: 'bigint' }),
  dueAt: timestamp('due_at', { withTimezone: true }),
  data: jsonb('data'),
  pin: c.hidden(text('pin')),
  diary: c.encrypted(text('diary'), { keys: () => [btoa('k'.repeat(32))] }),
  loud: text('loud').generatedAlwaysAs(sql`upper(title)`),
});
const boards = table('boards', {
  name: text('name'),
  ...c.counterColumn({ key: 'cardCount' }),
  ...c.softDeleteColumns({ cascade: () => [cards.boardId] }),
});
const cards = table('cards', {
  boardId: bigint('board_id', { mode: 'number' }).references(() => boards.id),
  title: text('title').notNull(),
  ...c.slugColumn({ from: 'title', regenerate: true, history }),
  ...c.positionColumn({ scope: 'boardId' }),
  ...c.sequenceColumns(),
  ...c.tokenColumn(),
  ...c.secretColumn(),
  ...c.lockoutColumns(),
  ...c.publishColumns(),
  ...c.tagsColumn(),
  ...c.stateColumn({ states: ['open', 'done'], stamps: ['open', 'done'] }),
  ...c.softDeleteColumns(),
  ...c.timestampColumns(),
  ...c.versionColumn(),
  ...c.actorColumns({ deletedBy: true }),
});
const pages = table('pages', { title: text('title'), views: integer('views'), ...c.tenantColumn({ shared: true }) });
const topics = table('topics', {
  title: text('title'),
  lane: integer('lane'),
  ...c.rankColumn({ scope: 'lane' }),
  ...c.slugColumn({ from: 'title', regenerate: true }),
});
const invoices = table('invoices', {
  total: integer('total'),
  note: text('note'),
  ...c.sequenceColumns({ onCreate: false }),
  ...c.stateColumn({
    states: ['draft', 'issued'],
    transitions: { issue: { to: 'issued' } },
    strict: true,
    frozen: { issued: ['total'] },
  }),
});
const seats = pgTable('seats', { hall: uuid('hall'), seat: integer('seat'), name: text('name') }, (t) => [
  primaryKey({ columns: [t.hall, t.seat] }),
]);
c.withParent(cards, 'boardId');
c.withCounter(cards, 'boardId', boards.cardCount);
for (const each of [notes, boards, cards, topics, invoices]) c.withAudit(each, log);
c.withAudit(pages, log, { except: ['views'] });
c.withAudit(seats, otherLog);

const t = useDatabase({ log, otherLog, history, notes, boards, cards, pages, topics, invoices, seats });
const latest = async (of, row) => (await c.auditTrail(t.db, of, row)).at(-1);
const read = (of, row) => c.findRow(t.db, of, { id: row.id }, { withDeleted: true });
const edit = async (of, row, changes) => (await c.updateRows(t.db, of, { id: row.id }, changes))[0];
const revert = (of, row, entry, options) => c.revertTo(t.db, of, { id: row.id }, entry, options);
async function create(of, values) {
  const row = await c.createRow(t.db, of, values);
  return [row, await latest(of, row)];
}
async function refusal(call) {
  const error = await call.then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error).toBeInstanceOf(c.ValidationError);
  for (const { field } of error.details) expect(error.message).toContain(field);
  return Object.fromEntries(error.details.map(({ field, message }) => [field, message]));
}

describe('revertTo', () => {
  test('puts values back in their types, as a new entry that can be reverted too', async () => {
    const [note, first] = await create(notes, { title: 'a', size: 2n ** 60n, dueAt: new Date(5), data: { $date: 1 } });
    const edited = await edit(notes, note, { title: 'b', body: 'new', size: null, dueAt: new Date(9), data: [1] });
    const second = await latest(notes, note);
    expect(await revert(notes, note, first, { actor: 'sam' })).toEqual([note]);
    const entry = await latest(notes, note);
    expect(entry).toMatchObject({ event: 'revert', actor: 'sam', changes: { body: { from: 'new', to: null } } });
    expect(await revert(notes, note, String(second.id))).toEqual([edited]);
    expect(await revert(notes, note, second.id)).toEqual([]);
    expect(await c.auditTrail(t.db, notes, note)).toHaveLength(4);
  });

  test('gives the snapshot of each entry after random writes', async () => {
    const text = fc.constantFrom('a', 'b', 'c');
    const update = (changes) => (row) => c.updateRows(t.db, cards, row, changes, { withDeleted: true });
    const write = fc.oneof(
      fc.record({ title: text, boardId: fc.constantFrom(1, 2), tags: fc.subarray(['x', 'y']) }).map(update),
      fc.record({ state: fc.constantFrom('open', 'done'), slug: text }, { requiredKeys: ['state'] }).map(update),
      fc.constantFrom(c.publish, c.unpublish, c.softDelete, c.restore).map((verb) => (row) => verb(t.db, cards, row)),
    );
    const view = ({ version, updatedAt, deletedAt, ...rest }) => ({ ...rest, deleted: deletedAt !== null });
    const property = fc.asyncProperty(fc.array(write, { minLength: 6, maxLength: 10 }), async (writes) => {
      await t.reset();
      await c.createRows(t.db, boards, [{}, {}]);
      const [card, first] = await create(cards, { title: 'a', boardId: 1 });
      const snapshots = new Map([[first.id, view(card)]]);
      for (const each of writes) {
        await each({ id: card.id });
        snapshots.set((await latest(cards, card)).id, view(await read(cards, card)));
      }
      for (const [entry, snapshot] of snapshots) {
        await revert(cards, card, entry);
        expect(view(await read(cards, card))).toEqual(snapshot);
      }
      expect(await c.recount(t.db, boards, c.allRows)).toEqual([]);
    });
    await fc.assert(property, { seed: 19, numRuns: 8 });
  });

  test('finds a composite key in any spelling', async () => {
    const hall = '0a0a0a0a-0000-4000-8000-00000000000a';
    const [seat, first] = await create(seats, { hall, seat: 7, name: 'a' });
    await c.updateRows(t.db, seats, seat, { name: 'b' });
    expect(await c.revertTo(t.db, seats, { hall: hall.toUpperCase(), seat: '7' }, first)).toEqual([seat]);
  });

  test('sends no more for a row with 2,000 entries', async () => {
    const [note, first] = await create(notes, { title: '0' });
    await edit(notes, note, { title: '1' });
    const few = await t.record(() => revert(notes, note, first));
    await t.query(`insert into audit_log (table_name, row_key, event, changes)
      select 'notes', '1', 'update', jsonb_build_object('title', jsonb_build_object('from', (n - 1)::text, 'to', n::text))
      from generate_series(1, 2000) as n; update notes set title = '2000'`);
    expect(await t.record(() => revert(notes, note, 1003))).toHaveLength(few.length);
    expect(await read(notes, note)).toMatchObject({ title: '1000' });
  });
});

describe('a value that was not kept', () => {
  test('refuses a hidden field that has changed, until the call leaves it out', async () => {
    const [note, first] = await create(notes, { title: 'a', pin: '1' });
    const edited = await edit(notes, note, { title: 'b', pin: '2' });
    const second = await latest(notes, note);
    expect(await refusal(revert(notes, note, first))).toEqual({ pin: expect.stringContaining('hidden') });
    expect(await read(notes, note)).toEqual(edited);
    expect(await revert(notes, note, first, { except: ['pin'] })).toMatchObject([{ title: 'a', pin: '2' }]);
    expect(await revert(notes, note, second)).toEqual([edited]);
  });

  test('does not use the values from before a column was hidden', async () => {
    const [note, first] = await create(notes, { pin: '1' });
    await edit(notes, note, { pin: '2' });
    await t.query(`update audit_log set changes = '{"pin": {"from": null, "to": "1"}}' where id = 1;
      update audit_log set changes = '{"pin": {"from": "1", "to": "2"}}' where id = 2`);
    expect(await refusal(revert(notes, note, first))).toEqual({ pin: expect.stringContaining('hidden') });
  });

  test('refuses an erased field, and the slug that was made from it, until an entry after the erasure', async () => {
    const [topic, first] = await create(topics, { title: 'Ann', lane: 1 });
    await edit(topics, topic, { lane: 2 });
    const [erased] = await c.eraseRows(t.db, topics, topic, { title: 'Nobody' });
    const erasure = await latest(topics, topic);
    expect(await refusal(revert(topics, topic, first))).toEqual({ title: 'has been erased', slug: 'has been erased' });
    const { rows } = await c.auditFeed(t.db, log);
    expect(rows.at(-1).changes.title).toEqual({ hidden: true, erased: true });
    await edit(topics, topic, { title: 'Later' });
    expect(await revert(topics, topic, erasure)).toEqual([erased]);
    expect(await revert(topics, topic, first, { only: ['lane'] })).toMatchObject([{ title: 'Nobody', lane: 1 }]);
  });

  test('refuses an encrypted field only once it has changed', async () => {
    const [note, first] = await create(notes, { title: 'a', diary: 'one' });
    await edit(notes, note, { title: 'b', diary: 'one' });
    expect(await revert(notes, note, first)).toEqual([note]);
    await edit(notes, note, { diary: 'two' });
    expect(await refusal(revert(notes, note, first))).toEqual({ diary: expect.stringContaining('hidden') });
  });

  test('refuses a field that is not recorded', async () => {
    const [page, first] = await create(pages, { title: 'a', views: 1 });
    await edit(pages, page, { title: 'b', views: 2 });
    expect(await refusal(revert(pages, page, first))).toEqual({ views: 'is not recorded' });
    expect(await revert(pages, page, first, { only: ['title'] })).toMatchObject([{ title: 'a', views: 2 }]);
  });

  test('refuses what a write past the log leaves in doubt, and takes what the entry itself holds', async () => {
    const [note, first] = await create(notes, { title: 'a', body: 'a' });
    await edit(notes, note, { title: 'b' });
    const second = await latest(notes, note);
    await t.db.update(notes).set({ title: 'unseen', body: 'unseen' });
    expect(Object.keys(await refusal(revert(notes, note, second)))).toEqual(['body']);
    await edit(notes, note, { body: 'c' });
    expect(Object.keys(await refusal(revert(notes, note, second)))).toEqual(['body']);
    expect(await revert(notes, note, first)).toEqual([note]);
  });

  test('refuses a column that has been added with a value, or dropped after a change', async () => {
    const [note, first] = await create(notes, { title: 'a' });
    await edit(notes, note, { title: 'b' });
    await t.query(`update notes set size = 0;
      update audit_log set changes = changes || '{"colour": {"from": "red", "to": "blue"}}' where id = 2`);
    expect(await refusal(revert(notes, note, first, { except: ['body'] }))).toEqual({
      size: expect.stringContaining('added since'),
      colour: 'is no longer a column',
    });
    expect(await revert(notes, note, first, { only: ['title'] })).toMatchObject([{ title: 'a', size: 0n }]);
  });

  test('needs no entry from before the one that it goes back to', async () => {
    const [note, first] = await create(notes, { title: 'a', body: 'a' });
    const wanted = await edit(notes, note, { title: 'b' });
    await edit(notes, note, { title: 'c', body: 'c' });
    await t.query(`update audit_log set created_at = now() - interval '2 days' where id = 1`);
    await c.purgeAudit(t.db, log, { olderThan: { days: 1 } });
    await expect(revert(notes, note, first)).rejects.toThrow(/purged/);
    expect(await revert(notes, note, 2)).toEqual([wanted]);
  });
});

describe('the columns of concerns', () => {
  test('content goes back, while credentials, locks and counters stay and stamps move on', async () => {
    const [board, made] = await create(boards, { name: 'a' });
    const [card, first] = await create(cards, { title: 'One', boardId: board.id });
    await create(cards, { title: 'Other', boardId: board.id });
    const key = { id: card.id };
    await edit(cards, card, { title: 'Two', state: 'done' });
    await c.regenerateToken(t.db, cards, key);
    await c.issueSecret(t.db, cards, key);
    await c.lockAccess(t.db, cards, key);
    const [now] = await c.moveToBottom(t.db, cards, key);
    expect(await revert(cards, card, first, { actor: 'sam' })).toEqual([
      {
        ...now,
        ...{ title: 'One', slug: 'one', state: 'open', openAt: card.openAt, doneAt: null, position: 1 },
        ...{ version: now.version + 1, updatedBy: 'sam', updatedAt: expect.any(Date) },
      },
    ]);
    expect(await c.resolveSlug(t.db, cards, 'two')).toMatchObject({ row: key });
    await edit(boards, board, { name: 'b' });
    expect(await revert(boards, board, made)).toMatchObject([{ name: 'a', cardCount: 2 }]);
  });

  test('a row goes back to its place in its old list, and both lists and counters stay true', async () => {
    await c.createRows(t.db, boards, [{}, {}]);
    const [card, first] = await create(cards, { title: 'a', boardId: 1 });
    await create(cards, { title: 'b', boardId: 1 });
    await edit(cards, card, { boardId: 2 });
    const [last] = await create(cards, { title: 'c', boardId: 2 });
    expect(await revert(cards, card, first)).toMatchObject([{ boardId: 1, position: 1 }]);
    expect(await read(cards, last)).toMatchObject({ position: 1 });
    expect(await t.db.select().from(boards).orderBy(boards.id)).toMatchObject([{ cardCount: 2 }, { cardCount: 1 }]);
  });

  test('undoes a move and keeps the list whole, but leaves a row that only its neighbours have shifted', async () => {
    const [a, b, last] = await c.createRows(t.db, cards, [{ title: 'a' }, { title: 'b' }, { title: 'c' }]);
    const order = async () =>
      (await t.db.select().from(cards).where(c.notDeleted(cards)).orderBy(cards.position))
        .map(({ title, position }) => title + position)
        .join();
    await c.moveToTop(t.db, cards, last);
    expect(await revert(cards, a, a.id)).toEqual([]);
    await revert(cards, last, last.id);
    expect(await order()).toBe('a1,b2,c3');
    await c.softDelete(t.db, cards, { id: b.id });
    await revert(cards, b, b.id);
    expect(await order()).toBe('a1,b2,c3');
    await c.hardDelete(t.db, cards, [{ id: a.id }, { id: b.id }]);
    await revert(cards, last, last.id);
    expect(await order()).toBe('c1');
  });

  test('a rank stays, and a row that changes lists gets a new one', async () => {
    const [first] = await c.createRows(t.db, topics, [{ title: 'a' }, { title: 'b' }]);
    await edit(topics, first, { lane: 2 });
    const second = await create(topics, { title: 'c' });
    await c.moveToTop(t.db, topics, second[0]);
    expect(await revert(topics, ...second)).toEqual([]);
    await revert(topics, first, first.id);
    const rows = await t.db.select().from(topics).orderBy(topics.rank);
    expect(rows.map(({ title }) => title)).toEqual(['c', 'b', 'a']);
  });

  test('a slug that another row has taken is a conflict', async () => {
    const [topic, first] = await create(topics, { title: 'a' });
    await edit(topics, topic, { title: 'b' });
    await create(topics, { title: 'a' });
    await expect(revert(topics, topic, first)).rejects.toThrow(c.ConflictError);
    expect(await revert(topics, topic, first, { except: ['slug'] })).toMatchObject([{ title: 'a', slug: 'a-2' }]);
  });

  test('crosses a soft delete in both directions, with its cascade', async () => {
    const [board, first] = await create(boards, { name: 'a' });
    const [card] = await create(cards, { title: 'a', boardId: board.id });
    const [apart] = await create(cards, { title: 'b', boardId: board.id });
    await c.softDelete(t.db, cards, apart);
    await edit(boards, board, { name: 'b' });
    await c.softDelete(t.db, boards, board);
    const deletion = await latest(boards, board);

    expect(await revert(boards, board, first)).toMatchObject([{ name: 'a', deletedAt: null, cardCount: 1 }]);
    expect(await read(cards, card)).toMatchObject({ deletedAt: null, position: 1 });
    expect((await read(cards, apart)).deletedAt).not.toBeNull();
    expect([(await latest(boards, board)).event, (await latest(cards, card)).event]).toEqual(['revert', 'restore']);

    const [again] = await revert(boards, board, deletion, { actor: 'sam' });
    expect(again).toMatchObject({ name: 'b', deletedAt: expect.any(Date) });
    expect(await read(cards, card)).toMatchObject({ deletedAt: again.deletedAt, deletedBy: 'sam' });
    expect(await revert(boards, board, deletion)).toEqual([]);
  });

  test('does not go back to a deleted parent', async () => {
    const [board] = await c.createRows(t.db, boards, [{}, {}]);
    const [card, first] = await create(cards, { title: 'a', boardId: 1 });
    await edit(cards, card, { boardId: 2 });
    await c.softDelete(t.db, boards, board);
    expect(Object.keys(await refusal(revert(cards, card, first)))).toEqual(['boardId']);
  });

  test('an issued document keeps its number, its state and its frozen fields', async () => {
    const [invoice, first] = await create(invoices, { total: 1, note: 'a' });
    await edit(invoices, invoice, { total: 2 });
    await c.transition(t.db, invoices, invoice, 'issue');
    const issue = await latest(invoices, invoice);
    const [numbered] = await c.assignNumber(t.db, invoices, invoice);
    await edit(invoices, invoice, { note: 'b' });
    expect(Object.keys(await refusal(revert(invoices, invoice, first))).sort()).toEqual(['state', 'total']);
    expect(await revert(invoices, invoice, issue)).toEqual([numbered]);
  });

  test('checks the version, even where nothing differs', async () => {
    const [card, first] = await create(cards, { title: 'a' });
    const edited = await edit(cards, card, { title: 'b' });
    for (const entry of [first, await latest(cards, card)])
      await expect(c.revertTo(t.db, cards, card, entry)).rejects.toThrow(c.StaleRowError);
    expect(await c.revertTo(t.db, cards, edited, first)).toMatchObject([{ title: 'a', version: 3 }]);
  });
});

test('runs the validators and hooks of an update, on a managed database and in its transaction', async ({
  onTestFinished,
}) => {
  const [note, first] = await create(notes, { title: 'bad' });
  await edit(notes, note, { title: 'good' });
  await edit(notes, note, { title: 'last' });
  const seen = [];
  const hooks = {
    validateUpdate: ({ title }) => (title === 'bad' ? [{ field: 'title', message: 'is bad' }] : []),
    beforeUpdate: ({ changes }) => seen.push(changes),
    afterUpdate: ({ previous, actor }) => seen.push([previous[0].title, actor]),
  };
  c.withHooks(notes, hooks, { name: 'test' });
  onTestFinished(() => void c.withHooks(notes, {}, { name: 'test' }));
  expect(await refusal(revert(notes, note, first))).toEqual({ title: 'is bad' });
  const undone = c.managed(t.db, { actor: 'kit' }).transaction(async (tx) => {
    await c.revertTo(tx, notes, note, 2);
    throw new Error('undone');
  });
  await expect(undone).rejects.toThrow('undone');
  expect(seen).toEqual([[{ title: 'good' }], ['last', 'kit']]);
  expect(await latest(notes, note)).toMatchObject({ event: 'update', changes: { title: { to: 'last' } } });
});

describe('a wrong row or entry', () => {
  test('an entry of another row, table or log is not found', async () => {
    const [note] = await create(notes, { title: 'a' });
    await edit(notes, note, { title: 'b' });
    const others = [await create(notes, {}), await create(boards, {})];
    others.push(await create(seats, { hall: crypto.randomUUID(), seat: 1 }));
    for (const entry of [...others.map(([, each]) => each), 3, 4, 99, 'abc', 1.5, '1; drop table notes'])
      await expect(revert(notes, note, entry)).rejects.toThrow(c.NotFoundError);
    await expect(revert(notes, note, 1, { where: eq(notes.title, 'a') })).rejects.toThrow(c.NotFoundError);
    expect(await read(notes, note)).toMatchObject({ title: 'b' });
  });

  test('a hard-deleted row is not found, even once its key is in use again', async () => {
    const [note, first] = await create(notes, { title: 'a' });
    await c.hardDelete(t.db, notes, note);
    await expect(revert(notes, note, first)).rejects.toThrow(/deleted for good/);
    await t.db.insert(notes).values({ id: note.id, title: 'b' });
    for (const entry of [1, 2]) await expect(revert(notes, note, entry)).rejects.toThrow(/deleted for good/);
  });

  test("a tenant reverts neither another's row, nor a shared one, nor to another tenant's entry", async () => {
    const acme = c.scoped(t.db, { tenant: 'acme' });
    const options = { except: ['views'] };
    for (const tenantId of ['other', null]) {
      const [page, first] = await create(pages, { title: 'a', tenantId });
      await edit(pages, page, { title: 'b' });
      await expect(c.revertTo(acme, pages, page, first, options)).rejects.toThrow(c.NotFoundError);
      await edit(pages, page, { tenantId: 'acme' });
      await expect(c.revertTo(acme, pages, page, first, options)).rejects.toThrow(c.NotFoundError);
      expect(await revert(pages, page, first, options)).toMatchObject([{ title: 'a', tenantId: 'acme' }]);
      expect(await c.revertTo(acme, pages, page, first.id + 2, options)).toMatchObject([{ title: 'b' }]);
    }
    await expect(c.revertTo(c.scoped(t.db, {}), pages, { id: 1 }, 1)).rejects.toThrow(c.ScopeError);
  });

  test('bad arguments are refused before any statement', async () => {
    for (const row of [undefined, {}, [{ id: 1 }], c.allRows, eq(notes.id, 1)])
      await expect(c.revertTo(t.db, notes, row, 1)).rejects.toThrow(c.TargetError);
    for (const entry of [undefined, null, {}]) await refusal(revert(notes, { id: 1 }, entry));
    for (const options of [{ only: ['id'] }, { except: ['titel'] }, { only: 'title' }, { only: [], except: [] }])
      await refusal(revert(notes, { id: 1 }, 1, options));
    for (const options of [{ onyl: ['title'] }, { only: '' }, { only: false }])
      await refusal(revert(notes, { id: 1 }, 1, options));
    await expect(revert(history, { id: 1 }, 1)).rejects.toThrow(c.ConfigError);
    expect(t.statements).toEqual([]);
  });
});
