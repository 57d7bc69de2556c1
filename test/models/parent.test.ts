import { eq, sql } from 'drizzle-orm';
import { alias, index, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import {
  allRows,
  auditTable,
  auditTrail,
  ConfigError,
  checkDatabase,
  concernIndexes,
  createRow,
  createRows,
  deletedDirectly,
  hardDelete,
  idColumn,
  isDeleted,
  managed,
  moveTo,
  positionColumn,
  publishColumns,
  restore,
  ScopeError,
  scoped,
  slugColumn,
  slugHistoryTable,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  updateEach,
  updateRows,
  upsertRows,
  ValidationError,
  withAudit,
  withHooks,
  withParent,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const id = () => idColumn({ type: 'identity' });
const refer = (name, table) => integer(name).references(() => table.id);
const log = auditTable();
const history = slugHistoryTable();
const boards = pgTable(
  'boards',
  {
    ...id(),
    ...tenantColumn(),
    ...publishColumns({ defaultScope: true }),
    ...softDeleteColumns({ cascade: () => [lanes.boardId] }),
  },
  (t) => concernIndexes(t),
);
const users = pgTable('users', {
  ...id(),
  ...tenantColumn(),
  ...softDeleteColumns({ cascade: () => [cards.userId] }),
});
const lanes = pgTable(
  'lanes',
  { ...id(), boardId: refer('board_id', boards), ...softDeleteColumns({ cascade: () => [cards.laneId] }) },
  (t) => [index().on(t.boardId)],
);
const cards = pgTable(
  'cards',
  {
    ...id(),
    title: text('title').default('Card'),
    laneId: refer('lane_id', lanes),
    userId: refer('user_id', users),
    ...slugColumn({ from: 'title', scope: 'laneId', history }),
    ...positionColumn({ scope: 'laneId' }),
    ...softDeleteColumns({ cascade: () => [files.cardId] }),
  },
  (t) => concernIndexes(t),
);
const files = pgTable('files', { ...id(), cardId: refer('card_id', cards), ...softDeleteColumns() });
const pins = pgTable('pins', {
  ...id(),
  ...tenantColumn(),
  userId: refer('user_id', users),
  laneId: refer('lane_id', lanes),
  ...softDeleteColumns(),
});
withParent(lanes, 'boardId', { inherit: true });
withParent(cards, 'laneId', { inherit: true });
withParent(cards, 'userId');
withParent(pins, 'userId');
withParent(pins, 'laneId');
withAudit(cards, log);
const restored: number[] = [];
withHooks(cards, { afterRestore: ({ rows }) => void restored.push(...rows.map((row) => row.id)) });

const schema = { log, history, boards, users, lanes, cards, files, pins };
const t = useDatabase(schema, {
  relationsV0: (relations) => ({
    ofLanes: relations(lanes, ({ many }) => ({ cards: many(cards) })),
    ofCards: relations(cards, ({ one }) => ({ lane: one(lanes, { fields: [cards.laneId], references: [lanes.id] }) })),
  }),
  relationsV1: (r) => ({ lanes: { cards: r.many.cards({ from: r.lanes.id, to: r.cards.laneId }) } }),
});
const as = (tenant) => scoped(t.db, { tenant });
const ids = (rows) => rows.map((row) => row.id).sort();
const live = async (table) => ids((await t.db.select().from(table)).filter((row) => !row.deletedAt));

/** Row 1 of each table is tenant a's, row 2 is tenant b's, and row 3 is a's and deleted. */
async function seed() {
  const publishedAt = new Date(0);
  const rows = [{ tenantId: 'a' }, { tenantId: 'b' }, { tenantId: 'a', deletedAt: new Date(0) }];
  await t.db.insert(users).values(rows);
  await t.db.insert(boards).values(rows.map((row) => ({ ...row, publishedAt })));
  await t.db.insert(lanes).values([{ boardId: 1 }, { boardId: 2 }, { boardId: 1, deletedAt: new Date(0) }]);
}

async function expectRefused(call, field) {
  const error = await call.catch((thrown) => thrown);
  expect(error).toBeInstanceOf(ValidationError);
  expect([error.details, error.cause]).toEqual([[{ field, message: 'does not exist' }], undefined]);
}

describe.each([
  ["another tenant's", 2],
  ['deleted', 3],
  ['missing', 99],
])('a parent that is %s', (_, parent) => {
  test('is refused in a create and a move, on a scoped and a plain database', async () => {
    await seed();
    const card = await createRow(as('a'), cards, { laneId: 1, userId: 1 });
    const pin = await createRow(as('a'), pins, { laneId: '1', userId: 1 });
    await expectRefused(createRow(as('a'), cards, { laneId: parent }), 'laneId');
    for (const db of [as('a'), t.db]) {
      await expectRefused(createRows(db, cards, [{ laneId: 1 }, { laneId: 1, userId: parent }]), 'userId');
      for (const key of ['laneId', 'userId']) {
        await expectRefused(updateEach(db, cards, [{ id: card.id, [key]: parent }]), key);
        for (const id of [card.id, 9])
          await expectRefused(upsertRows(db, pins, [{ id, tenantId: 'a', [key]: parent }], { on: 'id' }), key);
        await expectRefused(createRow(db, pins, { tenantId: 'a', [key]: parent }), key);
        await expectRefused(updateRows(db, cards, card, { [key]: parent }), key);
        await expectRefused(updateRows(db, pins, allRows, { [key]: sql`0 + ${parent}::int` }), key);
      }
    }
    expect([await t.db.select().from(cards), await t.db.select().from(pins)]).toEqual([[card], [pin]]);
  });
});

describe('withParent', () => {
  test('refuses a restore under a deleted parent, and a change of tenant that leaves the parent behind', async () => {
    await seed();
    const pin = await createRow(as('a'), pins, { userId: 1 });
    await expectRefused(updateRows(t.db, pins, pin, { tenantId: 'b' }), 'userId');
    await softDelete(t.db, pins, pin);
    await softDelete(t.db, users, { id: 1 });
    await expectRefused(restore(as('a'), pins, pin), 'userId');
    expect(() => restore.values(pins)).toThrow(ConfigError);
    await restore(t.db, users, { id: 1 });
    expect(await restore(as('a'), pins, pin)).toHaveLength(1);
  });

  test('a move beside a row of another tenant does not take the row there', async () => {
    await seed();
    const [own, other] = await createRows(t.db, cards, [{ laneId: 1 }, { laneId: 2 }]);
    await expectRefused(moveTo(t.db, cards, own, { before: other }), 'laneId');
    expect(await moveTo(as('a'), cards, own, { before: other })).toEqual([]);
  });

  test('a write that cannot break the rule stays one statement', async () => {
    await seed();
    const pin = await createRow(t.db, pins, { tenantId: 'a', userId: 1 });
    expect(await t.record(() => softDelete(as('a'), pins, pin))).toHaveLength(1);
  });

  test.each([
    ['lane', lanes, users],
    ['user', users, lanes],
  ])('a child of two deleted parents comes back with the second: the %s first', async (_, first, second) => {
    await seed();
    await createRows(t.db, cards, [{ laneId: 1, userId: 1 }, { laneId: 1 }]);
    await createRow(t.db, files, { cardId: 1 });
    await softDelete(as('a'), lanes, { id: 1 });
    await softDelete(as('a'), users, { id: 1 });
    restored.length = 0;
    await restore(as('a'), first, { id: 1 });
    expect([await live(cards), await live(files), restored]).toEqual(first === lanes ? [[2], [], [2]] : [[], [], []]);
    expect(ids(await t.db.select().from(cards).where(deletedDirectly(cards)))).toEqual([]);
    await restore(as('a'), second, { id: 1 });
    expect([await live(cards), await live(files)]).toEqual([[1, 2], [1]]);
  });

  test('the audit log has the new date of a child that is held back', async () => {
    await seed();
    const card = await createRow(t.db, cards, { laneId: 1, userId: 1 });
    const [lane] = await softDelete(t.db, lanes, { id: 1 });
    const [user] = await softDelete(t.db, users, { id: 1 });
    await restore(as('a'), lanes, lane, { actor: 'ann' });
    const [, , entry, ...later] = await auditTrail(as('a'), cards, card);
    expect([entry.event, entry.actor, later]).toEqual(['holdBack', 'ann', []]);
    expect(entry.changes).toEqual({ deletedAt: { from: lane.deletedAt, to: user.deletedAt } });
  });

  test('checkDatabase reports the rows that ordinary writes have left', async () => {
    await seed();
    const codes = async () =>
      (await checkDatabase(t.db, schema)).filter(({ code }) => code === 'invalid_parent').map(({ problem }) => problem);
    await t.db.insert(pins).values([
      { tenantId: 'a', userId: 1, laneId: 1 },
      { tenantId: 'a', userId: 3, deletedAt: new Date() },
    ]);
    expect(await codes()).toEqual([]);
    await t.db.insert(pins).values([
      { tenantId: 'a', userId: 2, laneId: 2 },
      { tenantId: 'a', userId: 3 },
    ]);
    expect(await codes()).toEqual([expect.stringMatching(/In 2 .* userId/), expect.stringMatching(/In 1 .* laneId/)]);
  });

  test('refuses a bad declaration at once', () => {
    const loose = pgTable('loose', { ...id(), ref: integer('ref'), up: integer('up').references(() => loose.id) });
    expect(() => withParent(loose, 'ref')).toThrow('needs one foreign key on ref');
    expect(() => withParent(loose, 'up', { inherit: true })).toThrow('cannot inherit from the same table');
    expect(() => withParent(loose, 'up', { inhert: true })).toThrow('"inhert" is not an option');
  });
});

describe('inherit', () => {
  test('shows and reaches a child only where the parent shows, two levels down', async () => {
    await seed();
    await createRows(t.db, cards, [{ laneId: 1 }, { laneId: 2 }, { laneId: null }]);
    const db = as('a');
    const other = alias(cards, 'lanes');
    expect(ids(await db.select().from(cards))).toEqual([1]);
    expect(ids(await db.select().from(other))).toEqual([1]);
    expect(ids(await db.query.cards.findMany())).toEqual([1]);
    expect(await db.query.lanes.findMany({ with: { cards: true } })).toMatchObject([{ id: 1, cards: [{ id: 1 }] }]);
    expect(ids(await db.update(cards).set({ title: 'x' }).returning())).toEqual([1]);
    expect(await hardDelete(db, cards, { id: 2 }, { withDeleted: true })).toEqual([]);
    await expect(async () => scoped(t.db).select().from(cards)).rejects.toThrow(ScopeError);
    await expect(createRow(db, cards, {})).rejects.toThrow('laneId is required');

    await t.db.update(boards).set({ publishedAt: null });
    expect(await db.select().from(cards)).toEqual([]);
    await expectRefused(createRow(db, cards, { laneId: 1 }), 'laneId');
    await t.db.update(boards).set({ publishedAt: new Date(0), deletedAt: new Date(0) });
    expect(await db.select().from(cards)).toEqual([]);
  });

  test('refuses an ordinary write that names a parent', async () => {
    await seed();
    await expect(async () => as('a').insert(lanes).values({ boardId: 2 })).rejects.toThrow(ScopeError);
    await expect(async () => as('a').update(lanes).set({ boardId: 2 })).rejects.toThrow(ScopeError);
    const app = managed(t.db, { tenant: 'a' });
    await expectRefused((async () => app.insert(lanes).values({ boardId: 2 }))(), 'boardId');
    await expectRefused((async () => app.update(lanes).set({ boardId: 2 }))(), 'boardId');
    expect(await app.insert(lanes).values({ boardId: 1 }).returning()).toHaveLength(1);
  });

  test('cascades on a scoped database, and lists what was deleted by itself', async () => {
    await seed();
    await createRows(t.db, cards, [{ laneId: 1 }, { laneId: 1 }, { laneId: 2 }]);
    await softDelete(t.db, cards, [{ id: 1 }, { id: 3 }]);
    const db = as('a');
    await softDelete(db, boards, { id: 1 });
    const other = alias(cards, 'other');
    expect(ids(await db.select().from(cards).where(isDeleted(cards)))).toEqual([1, 2]);
    expect(ids(await db.select().from(cards).where(deletedDirectly(cards)))).toEqual([1]);
    expect(ids(await db.select().from(other).where(deletedDirectly(other)))).toEqual([1]);
    await expectRefused(restore(db, cards, { id: 1 }), 'laneId');
    await restore(db, boards, { id: 1 });
    expect(await live(cards)).toEqual([2]);
  });

  test("audit entries and slug history are the parent's tenant's", async () => {
    await seed();
    await createRows(t.db, cards, [{ laneId: 1 }, { laneId: 2 }]);
    await updateRows(t.db, cards, allRows, { slug: 'new' });
    const tenants = async (table) => (await as('a').select().from(table)).map(({ tenant }) => tenant);
    expect(await tenants(history)).toEqual(['a', 'a']);
    await hardDelete(t.db, cards, allRows);
    expect(await tenants(log)).toEqual(['a', 'a', 'a']);
    expect((await auditTrail(as('b'), cards, allRows)).map(({ key }) => key)).toEqual(['2', '2', '2']);
  });

  test('the plan goes by indexes', async () => {
    await t.query(`insert into boards (tenant_id, published_at) select n, 'epoch' from generate_series(1, 2000) as n`);
    await t.query('insert into lanes (board_id) select id from boards');
    await t.query(`insert into cards (lane_id, slug, position) select id, 'card', 1 from lanes`);
    await t.query('analyze boards, lanes, cards');
    for (const where of [undefined, eq(cards.id, 7)]) {
      const query = as('7').select().from(cards).where(where);
      const plan = JSON.stringify(await as('7').execute(sql`explain ${query.getSQL()}`));
      expect(plan).toMatch(/Index.* on boards/);
      expect(plan).not.toContain('Seq Scan');
    }
  });
});
