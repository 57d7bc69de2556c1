import { randomUUID } from 'node:crypto';
import { eq, sql } from 'drizzle-orm';
import { foreignKey, integer, pgTable, primaryKey, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { tablesWith } from '../support/dump.js';

const log = c.auditTable();
const history = c.slugHistoryTable();
const id = () => ({ id: integer('id').primaryKey() });
const copyOf = (name, column, onUpdate = 'cascade') => text(name).references(column, { onUpdate });

const people = pgTable('people', {
  ...id(),
  email: text('email').unique(),
  boss: copyOf('boss', () => people.email),
  note: text('note'),
});
const letters = pgTable('letters', {
  ...id(),
  sender: copyOf('sender', () => people.email),
  copy: copyOf('copy', () => people.email, 'set null'),
  body: text('body'),
});
const seats = pgTable(
  'seats',
  {
    club: integer('club'),
    email: copyOf('email', () => people.email),
    name: text('name'),
    ...c.slugColumn({ history }),
  },
  (t) => [primaryKey({ columns: [t.club, t.email] }), ...c.concernIndexes(t)],
);
// Its foreign key is in the database alone.
const votes = pgTable('votes', { ...id(), club: integer('club'), email: text('email') });
const pages = pgTable(
  'pages',
  { ...id(), owner: copyOf('owner', () => people.email), ...c.slugColumn({ from: 'owner' }) },
  (t) => c.concernIndexes(t),
);
const phones = pgTable('phones', { number: text('number').primaryKey() });
const calls = pgTable('calls', { ...id(), number: text('number') }, (t) => [
  foreignKey({ columns: [t.number], foreignColumns: [phones.number] }).onUpdate('cascade'),
]);
for (const table of [people, letters, seats, votes, pages, calls]) c.withAudit(table, log);

const t = useDatabase(
  { log, history, people, letters, seats, votes, pages, phones, calls },
  {
    after: `alter table votes add foreign key (club, email) references seats (club, email) on update cascade;
      create table cards (email text references people (email) on update cascade)`,
  },
);
const erase = (db, email = 'gone') => c.eraseRows(db, people, { id: 1 }, { email }, { actor: 'dpo' });

async function family() {
  await c.createRows(t.db, people, [
    { id: 1, email: 'zelda', boss: 'zelda' },
    { id: 2, email: 'yann', boss: 'zelda' },
  ]);
  await c.createRows(t.db, letters, [
    { id: 1, sender: 'zelda', copy: 'yann', body: 'one' },
    { id: 2, sender: 'yann', copy: 'zelda', body: 'two' },
  ]);
}

test.each(['gone', null, sql`'no' || ${people.id}`, ({ id }) => `no${id}`])(
  'erases what the log has of the copies that foreign keys change, and nothing else (%#)',
  async (email) => {
    await family();
    await erase(c.managed(t.db), email);
    expect(await tablesWith(t, 'zelda')).toEqual([]);
    const [created, erased] = await c.auditTrail(t.db, letters, { id: 1 });
    const gone = { hidden: true, erased: true };
    expect(created.changes).toMatchObject({ sender: gone, copy: { to: 'yann' }, body: { to: 'one' } });
    expect([erased.event, erased.actor, erased.changes]).toEqual(['erase', 'dpo', { sender: gone }]);
    expect((await c.auditTrail(t.db, letters, { id: 2 }))[0].changes).toMatchObject({
      sender: { to: 'yann' },
      copy: gone,
    });
  },
);

test('follows copies that are part of a key, to any depth, and files their entries under the new one', async () => {
  await family();
  for (const email of ['zelda', 'yann']) {
    const seat = await c.createRow(t.db, seats, { club: 1, email, name: 'Chair' });
    await c.updateRows(t.db, seats, seat, { slug: `head-${email.length}` });
    await c.createRow(t.db, votes, { id: email.length, club: 1, email });
  }
  await c.eraseRows(t.db, people, c.allRows, { email: ({ id }) => `no${id}` }, { returning: false });
  expect([await tablesWith(t, 'zelda'), await tablesWith(t, 'yann')]).toEqual([[], []]);
  const trail = await c.auditTrail(t.db, seats, { club: 1, email: 'no1' });
  expect(trail.map(({ event, changes }) => [event, changes.slug?.to])).toEqual([
    ['create', 'chair'],
    ['update', 'head-5'],
    ['erase', undefined],
  ]);
});

test('reaches copies of a table that keeps nothing itself', async () => {
  await c.createRow(t.db, phones, { number: 'zelda' });
  await c.createRow(t.db, calls, { id: 1, number: 'zelda' });
  await c.eraseRows(t.db, phones, { number: 'zelda' }, { number: 'gone' });
  expect(await tablesWith(t, 'zelda')).toEqual([]);
});

test('leaves the children alone where the field is not the one that they copy', async () => {
  await family();
  await c.eraseRows(t.db, people, { id: 1 }, { note: null });
  expect(await t.db.$count(log, eq(log.event, 'erase'))).toBe(1);
});

test.each([
  ['pages', () => c.createRow(t.db, pages, { id: 1, owner: 'zelda' })],
  [
    'cards',
    () =>
      t.query(`insert into cards values ('zelda');
        insert into audit_log (table_name, row_key, event, changes) values ('cards', '1', 'create', '{}')`),
  ],
])('names %s, whose copies it cannot erase, and writes nothing', async (name, add) => {
  await family();
  await add();
  const before = await t.db.select().from(log).orderBy(log.id);
  await expect(erase(t.db)).rejects.toThrow(
    `people: erase cannot reach the rows of ${name} that foreign keys would change`,
  );
  expect(await t.db.select().from(log).orderBy(log.id)).toEqual(before);
  expect(await c.eraseRows(t.db, people, { id: 2 }, { email: null })).toHaveLength(1);
});

test('is refused where a policy hides a copy, and only there', async () => {
  await family();
  const role = `eraser_${randomUUID().replaceAll('-', '')}`;
  const undone = new Error('undone');
  const seeing = (rows) =>
    t.db.transaction(async (tx) => {
      for (const statement of [
        `create role ${role}`,
        `grant all on all tables in schema public to ${role}`,
        'alter table letters enable row level security',
        `create policy seen on letters using (${rows})`,
        `set local role ${role}`,
      ])
        await tx.execute(sql.raw(statement));
      await erase(tx);
      throw undone;
    });
  await expect(seeing('id = 1')).rejects.toThrow('erase cannot reach the rows of letters');
  await expect(seeing('id < 3')).rejects.toBe(undone);
});
