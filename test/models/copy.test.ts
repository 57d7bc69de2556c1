import { eq, gt, sql } from 'drizzle-orm';
import {
  bigint,
  customType,
  doublePrecision,
  foreignKey,
  integer,
  json,
  jsonb,
  numeric,
  pgSchema,
  pgTable,
  point,
  primaryKey,
  serial,
  text,
  timestamp,
  uuid,
} from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const range = (count) => Array.from({ length: count }, (_, index) => index);

describe('a project', () => {
  const seen = [];
  const users = pgTable('users', { id: serial('id').primaryKey(), ...c.counterColumn({ key: 'open' }) });
  const projects = pgTable('projects', {
    ...c.idColumn(),
    name: text('name').notNull(),
    pinnedId: integer('pinned_id').references(() => tasks.id),
    ...c.counterColumn({ key: 'tasksCount' }),
  });
  const tasks = pgTable('tasks', {
    id: serial('id').primaryKey(),
    projectId: text('project_id')
      .notNull()
      .references(() => projects.id),
    userId: integer('user_id').references(() => users.id),
    afterId: integer('after_id').references(() => tasks.id),
    title: text('title').notNull(),
    ...c.positionColumn({ scope: 'projectId' }),
    ...c.publishColumns(),
    ...c.softDeleteColumns(),
  });
  const links = pgTable(
    'links',
    {
      fromId: integer('from_id')
        .notNull()
        .references(() => tasks.id),
      toId: integer('to_id')
        .notNull()
        .references(() => tasks.id),
    },
    (own) => [primaryKey({ columns: [own.fromId, own.toId] })],
  );
  const stickers = pgTable('stickers', { taskId: integer('task_id').references(() => tasks.id), name: text('name') });
  c.withParent(tasks, 'projectId');
  c.withCounter(tasks, 'projectId', projects.tasksCount);
  c.withCounter(tasks, 'userId', users.open, { where: sql`${tasks.publishedAt} is null` });
  c.withHooks(tasks, {
    validateCreate: ({ title }) => (title === 'invalid' ? [{ field: 'title', message: 'is invalid' }] : []),
    async beforeCreate({ tx, values }) {
      seen.push(`${values.length} under ${(await c.findRow(tx, projects, values[0].projectId))?.name}`);
    },
    afterCreate({ rows }) {
      if (rows.some(({ title }) => title === 'fails')) throw new Error('no');
    },
  });
  const schema = { users, projects, tasks, links, stickers };
  const t = useDatabase(schema);
  const children = [stickers.taskId, links.fromId, links.toId, tasks.projectId];
  const tasksOf = ({ id }) => t.db.select().from(tasks).where(eq(tasks.projectId, id)).orderBy(tasks.position);

  async function seed(count) {
    const user = await c.createRow(t.db, users, {});
    const project = await c.createRow(t.db, projects, { name: 'Old' });
    const values = range(count).map((index) => ({ projectId: project.id, userId: user.id, title: `t${index}` }));
    const rows = await c.createRows(t.db, tasks, values);
    await c.createRows(
      t.db,
      links,
      rows.slice(1).map(({ id }) => ({ fromId: rows[0].id, toId: id })),
    );
    await c.createRows(
      t.db,
      stickers,
      [...rows, rows[0]].map(({ id }) => ({ taskId: id, name: 'same' })),
    );
    await t.db
      .update(tasks)
      .set({ afterId: rows.at(-1).id })
      .where(eq(tasks.id, rows[0].id));
    await t.db.update(projects).set({ pinnedId: rows[1].id }).where(eq(projects.id, project.id));
    return { project, rows };
  }

  test('each row is copied once, references point to the copies, and deleted rows stay behind', async () => {
    const { project, rows } = await seed(4);
    await c.publish(t.db, tasks, rows[1]);
    await c.softDelete(t.db, tasks, rows[2]);
    seen.length = 0;
    const copy = await c.duplicateRow(t.db, projects, project, { values: { name: 'New' }, children: () => children });
    const [a, b, d, ...more] = await tasksOf(copy);
    expect([a.title, b.title, d.title, ...more]).toEqual(['t0', 't1', 't3']);
    expect(copy).toMatchObject({ name: 'New', tasksCount: 3, pinnedId: b.id });
    expect(a.afterId).toBe(d.id);
    const copied = await t.db.select().from(links).where(gt(links.fromId, 4)).orderBy(links.toId);
    expect(copied).toEqual([rows[2], b, d].map(({ id }) => ({ fromId: a.id, toId: id })));
    expect(await t.db.$count(stickers, gt(stickers.taskId, 4))).toBe(4);
    expect(await t.db.select().from(users)).toEqual([{ id: 1, open: 2 + 3 }]);
    expect(seen).toEqual(['3 under New']);
  });

  test('values come before a reference to a copy', async () => {
    const { project, rows } = await seed(2);
    const copy = await c.duplicateRow(t.db, projects, project, { values: { pinnedId: rows[1].id }, children });
    expect(copy.pinnedId).toBe(rows[1].id);
  });

  test.each([
    ['invalid', c.ValidationError],
    ['fails', 'no'],
  ])('a child that is %s leaves nothing, and the transaction goes on', async (title, error) => {
    const { project, rows } = await seed(2);
    await t.db.update(tasks).set({ title }).where(eq(tasks.id, rows[1].id));
    await t.db.transaction(async (tx) => {
      await expect(c.duplicateRow(tx, projects, project, { children })).rejects.toThrow(error);
      expect([await tx.$count(projects), await tx.$count(tasks)]).toEqual([1, 2]);
    });
  });

  test('the statements do not grow with the rows, on a managed database too', async () => {
    const counts = [];
    for (const count of [3, 4000]) {
      const { project } = await seed(count);
      let copy = project;
      const sent = await t.record(
        async () => (copy = await c.duplicateRow(c.managed(t.db), projects, project, { children })),
      );
      expect(copy.tasksCount).toBe(count);
      counts.push(sent.length);
    }
    expect(counts[1]).toBe(counts[0]);
  });

  test('bad arguments are refused before any statement', async () => {
    const row = { id: 'x' };
    const refusals = [
      [[row], {}, c.TargetError],
      [eq(projects.id, 'x'), {}, c.TargetError],
      [c.allRows, {}, c.TargetError],
      [null, {}, c.TargetError],
      [{}, {}, c.TargetError],
      ...[null, {}, { id: null }, 'x'].map((target) => [target, {}, /takes an object that holds the primary key/]),
      [row, { where: 'true' }, c.TargetError],
      [row, { values: [] }, c.ValidationError],
      [row, { name: 'New' }, /has no option "name"/],
      [row, { children: tasks.projectId }, /must be an array of columns/],
      [row, { children: [tasks] }, /must be an array of columns/],
      [row, { children: [links.fromId] }, /links.fromId, which refers to tasks/],
      [row, { children: [tasks.afterId] }, /no column that leads from projects to tasks/],
      [row, { children: [tasks.publishedAt] }, /cannot tell what tasks.publishedAt refers to/],
    ];
    for (const [target, options, error] of refusals)
      await expect(c.duplicateRow(t.db, projects, target, options)).rejects.toThrow(error);
    expect(t.statements).toEqual([]);
  });

  test('values are read and refused as in a create', async () => {
    const { project, rows } = await seed(2);
    for (const values of [{ nope: 1 }, { tasksCount: 5 }])
      await expect(c.duplicateRow(t.db, projects, project, { values, children })).rejects.toThrow(c.ValidationError);
    const copy = await c.duplicateRow(t.db, tasks, { id: `${rows[0].id}` }, { values: { position: '1', title: 5 } });
    expect(copy).toMatchObject({ position: 1, title: '5' });
  });
});

describe('trees', () => {
  const keys = {
    cuid2: () => [c.idColumn(), text],
    uuid: () => [c.idColumn({ type: 'uuid' }), uuid],
    uuidv7: () => [c.idColumn({ type: 'uuidv7' }), uuid],
    identity: () => [c.idColumn({ type: 'identity' }), integer],
    always: () => [{ id: integer('id').primaryKey().generatedAlwaysAsIdentity() }, integer],
    serial: () => [{ id: serial('id').primaryKey() }, integer],
    made: () => [
      {
        id: text('id')
          .primaryKey()
          .$defaultFn(() => crypto.randomUUID().replaceAll('-', '')),
      },
      text,
    ],
    computed: () => [
      {
        id: uuid('id')
          .primaryKey()
          .$defaultFn(() => sql`${crypto.randomUUID()}::uuid`),
      },
      uuid,
    ],
    random: () => [{ id: uuid('id').primaryKey().defaultRandom() }, uuid],
  };
  const tables = Object.fromEntries(
    Object.entries(keys).map(([name, make]) => {
      const [id, type] = make();
      const table = pgTable(`tree_${name}`, { ...id, up: type('up').references(() => table.id), n: integer('n') });
      return [name, c.withHooks(table, { beforeCreate() {} })];
    }),
  );
  const pages = pgTable(
    'pages',
    {
      ...c.idColumn({ type: 'identity' }),
      ...c.treeColumn({ type: 'identity', maxDepth: 60, foreignKey: false }),
      ...c.positionColumn({ scope: 'parentId' }),
      ...c.counterColumn(),
      ...c.slugColumn({ scope: 'parentId' }),
      name: text('name'),
    },
    (own) => c.concernIndexes(own),
  );
  c.withCounter(pages, 'parentId', pages.count);
  const codes = pgTable('codes', {
    ...c.idColumn(),
    ...c.tokenColumn({ column: text('token').notNull().unique() }),
    up: text('up').references(() => codes.token),
  });
  const leaves = pgTable('leaves', { treeId: integer('tree_id').references(() => tables.always.id) });
  const t = useDatabase({ ...tables, pages, codes, leaves });

  test('one row with an identity that is always generated takes its children along', async () => {
    const { id } = await c.createRow(t.db, tables.always, {});
    await c.createRow(t.db, leaves, { treeId: id });
    const copy = await c.duplicateRow(t.db, tables.always, { id }, { children: [leaves.treeId] });
    expect([copy.id, await t.db.$count(leaves, eq(leaves.treeId, copy.id))]).toEqual([2, 1]);
  });

  test.each(Object.keys(keys))('a tree with %s keys is copied in key order, and a cycle ends', async (name) => {
    const table = tables[name];
    const root = await c.createRow(t.db, table, { n: 0 });
    const rows = await c.createRows(
      t.db,
      table,
      range(8).map((n) => ({ n: n + 1, up: root.id })),
    );
    const leaf = await c.createRow(t.db, table, { n: 99, up: rows[0].id });
    const below = ({ id }) => t.db.select().from(table).where(eq(table.up, id)).orderBy(table.id);
    const copy = await c.duplicateRow(t.db, table, root, { children: [table.up] });
    expect((await below(copy)).map(({ n }) => n)).toEqual((await below(root)).map(({ n }) => n));
    expect(await t.db.$count(table)).toBe(20);

    await t.db.update(table).set({ up: leaf.id }).where(eq(table.id, root.id));
    const ring = await c.duplicateRow(t.db, table, root, { children: [table.up] });
    expect(await t.db.$count(table)).toBe(30);
    const [last] = await below((await below(ring)).find(({ n }) => n === 1));
    expect(ring.up).toBe(last.id);
    expect((await c.duplicateRow(t.db, table, leaf)).up).toBe(rows[0].id);
  });

  const chain = (from, depth) =>
    c.createRows(
      t.db,
      pages,
      range(depth).map((at) => ({ id: from + at, name: 'Page', parentId: at ? from + at - 1 : null })),
    );

  test('the statements do not grow with the depth', async () => {
    const counts = [];
    for (const depth of [3, 60]) {
      const [root] = await chain(depth * 1000, depth);
      counts.push((await t.record(() => c.duplicateRow(t.db, pages, root, { children: [pages.parentId] }))).length);
    }
    expect(counts[1]).toBe(counts[0]);
    expect(await t.db.$count(pages)).toBe(126);
    expect(await t.db.$count(pages, eq(pages.slug, 'page'))).toBe(123);
    expect(await c.checkDatabase(t.db, { pages })).toEqual([]);
  });

  test('a copy may go below its own source, as deep as maxDepth allows', async () => {
    const rows = await chain(1000, 31);
    const under = (root) =>
      c.duplicateRow(t.db, pages, root, { children: [pages.parentId], values: { parentId: 1030 } });
    await expect(under(rows[0])).rejects.toThrow(/deeper than 60/);
    expect(await under(rows[2])).toMatchObject({ parentId: 1030, count: 1, position: 1 });
    expect(await t.db.$count(pages)).toBe(60);
  });

  test('a reference to a value that a concern makes is set once that is stored', async () => {
    const root = await c.createRow(t.db, codes, {});
    await c.createRow(t.db, codes, { up: root.token });
    const copy = await c.duplicateRow(t.db, codes, root, { children: [codes.up] });
    expect(await t.db.$count(codes, eq(codes.up, copy.token))).toBe(1);
    expect(await t.db.$count(codes, eq(codes.up, root.token))).toBe(1);
  });
});

describe('plain columns', () => {
  const rounding = customType({ dataType: () => 'numeric', fromDriver: Number, toDriver: String });
  const samples = pgTable('samples', {
    id: serial('id').primaryKey(),
    up: integer('up'),
    at: timestamp('at', { withTimezone: true }),
    times: timestamp('times').array(),
    big: bigint('big', { mode: 'number' }),
    amount: numeric('amount', { mode: 'number' }),
    own: rounding('own'),
    ratio: doublePrecision('ratio'),
    doc: jsonb('doc'),
    raw: json('raw'),
    spot: point('spot', { mode: 'xy' }),
    note: text('note').default('none'),
    twice: integer('twice').generatedAlwaysAs(sql`length(note) * 2`),
  });
  let edit: ((row) => unknown) | undefined;
  c.withHooks(samples, { beforeCreate: ({ values }) => edit?.(values[0]) });
  const archive = pgSchema('archive');
  const orders = pgTable(
    'orders',
    {
      region: text('region').notNull(),
      no: integer('no').notNull(),
      ref: uuid('ref').unique().defaultRandom(),
      email: text('email').unique(),
      seen: integer('seen').$onUpdate(() => 0),
    },
    (own) => [primaryKey({ columns: [own.region, own.no] })],
  );
  const lines = archive.table(
    'orders',
    { region: text('region').notNull(), no: integer('no').notNull(), at: timestamp('at').notNull().defaultNow() },
    (own) => [
      primaryKey({ columns: [own.region, own.no, own.at] }),
      foreignKey({ columns: [own.region, own.no], foreignColumns: [orders.region, orders.no] }),
    ],
  );
  const t = useDatabase({ samples, archive, orders, lines });
  const COLUMNS = 'at, times, big, amount, own, ratio, doc, raw, spot, note';
  const VALUES = [
    `'2020-01-01 00:00:00.123456Z', '{"2020-01-01 00:00:00.000001"}', 9007199254740993, 0.12345678901234567890123, 1.10,
      '-0', 'null', '{"a":  1, "a": 2}', '(1,2)', null`,
    `'infinity', '{infinity,NULL}', null, 'NaN', null, 0.1, '{"n": 12345678901234567890.10}', '"12"', null, 'a\\"b'`,
    `null, null, null, null, null, null, null, 'null', null, ''`,
  ];
  const texts = async () =>
    (await t.query(`select (${COLUMNS}, twice)::text as row from samples order by id`)).map(({ row }) => row);

  test('values that JavaScript would round are copied exactly, alone and as children', async () => {
    for (const values of VALUES) await t.query(`insert into samples (${COLUMNS}) values (${values})`);
    const before = await texts();
    for (const id of [1, 2, 3]) await c.duplicateRow(t.db, samples, { id });
    await t.query('update samples set up = 1 where id in (2, 3)');
    await c.duplicateRow(t.db, samples, { id: 1 }, { children: [samples.up] });
    expect(await texts()).toEqual([...before, ...before, ...before]);
  });

  test("the caller's values and a hook's changes are stored, also those made in place", async () => {
    await t.query(`insert into samples (at, doc, raw) values ('2020-01-01 00:00:00.000900Z', '{"a": 1.0}', 'null')`);
    edit = (row) => Object.assign(row.doc, { b: 2 });
    await c.duplicateRow(t.db, samples, { id: 1 }, { values: { raw: null } }).finally(() => (edit = undefined));
    expect(
      await t.query(`select doc::text, raw is null as gone, to_char(at, 'US') as micro from samples where id = 2`),
    ).toEqual([{ doc: '{"a": 1, "b": 2}', gone: true, micro: '000900' }]);
  });

  test('composite keys follow their parent, and a unique value is drawn again or conflicts', async () => {
    const order = await c.createRow(t.db, orders, { region: 'n', no: 1, email: 'a@b.c', seen: 5 });
    await t.query(
      `insert into archive.orders values ('n', 1, '2020-01-01 00:00:00.000001'), ('n', 1, '2020-01-01 00:00:00.000002')`,
    );
    const copyWith = (values) => c.duplicateRow(t.db, orders, order, { values, children: [lines.no] });
    await expect(copyWith({ email: null })).rejects.toThrow(c.ConflictError);
    await expect(copyWith({ no: 2 })).rejects.toMatchObject({ fields: ['email'] });
    const copy = await copyWith({ no: sql`1 + 1`, email: null });
    expect(copy).toMatchObject({ region: 'n', no: 2, seen: 0 });
    expect(copy.ref).not.toBe(order.ref);
    const copied = await t.query(`select to_char(at, 'US') as micro from archive.orders where no = 2 order by at`);
    expect(copied).toEqual([{ micro: '000001' }, { micro: '000002' }]);
  });
});
