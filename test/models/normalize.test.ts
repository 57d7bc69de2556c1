import { eq, inArray, like, sql } from 'drizzle-orm';
import { integer, pgTable, text, varchar } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  createRow,
  createRows,
  idColumn,
  normalized,
  updateRows,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const shout = (value) => `${value}!`;
const people = pgTable('people', {
  ...idColumn({ type: 'identity' }),
  email: normalized(varchar('email', { length: 40 }), 'email'),
  phone: normalized(text('phone'), 'phone'),
  code: normalized(text('code'), 'whitespace', 'upcase'),
  name: normalized(text('name'), 'squish', 'downcase'),
  age: normalized(integer('age'), 'squish', Math.abs),
  note: normalized(text('note'), (value) => value.trim() || null, 'upcase'),
  sorted: normalized(text('sorted').array(), (items) => [...items].sort()),
});
const echoes = pgTable('echoes', {
  given: normalized(text('given'), shout),
  made: normalized(text('made'), shout).$defaultFn(() => 'made'),
});
const hooked = pgTable('hooked', { given: normalized(text('given'), shout), added: normalized(text('added'), shout) });
withHooks(hooked, {
  beforeCreate: ({ values }) => Object.assign(values[0], { added: values[0].given }),
  beforeUpdate() {},
});

const t = useDatabase({ people, echoes, hooked });
const raw = {
  email: ' Kit@Example.com',
  phone: '+1 (555) 010-0',
  code: ' ab c\n',
  name: ' Ada \u00a0\t King ',
  age: -3,
  note: ' ',
  sorted: ['b', 'a'],
};
const clean = {
  email: 'kit@example.com',
  phone: '15550100',
  code: 'AB C',
  name: 'ada king',
  age: 3,
  note: null,
  sorted: ['a', 'b'],
};

test('rules apply in order, in helpers and in ordinary writes', async () => {
  expect(await createRow(t.db, people, raw)).toMatchObject(clean);
  expect(await updateRows(t.db, people, allRows, raw)).toMatchObject([clean]);
  expect(await t.db.update(people).set(raw).returning()).toMatchObject([clean]);
  expect(await t.db.insert(people).values(raw).returning()).toMatchObject([clean]);
  expect(people.email.getSQLType()).toBe('varchar(40)');
});

test('they apply in eq and inArray, and leave NULL, SQL and like patterns alone', async () => {
  await createRow(t.db, people, { email: raw.email, note: null, code: sql`' x '` });
  expect(await t.db.select().from(people).where(eq(people.email, 'KIT@example.com'))).toMatchObject([
    { note: null, code: ' x ' },
  ]);
  expect(await t.db.$count(people, inArray(people.email, ['x', ' KIT@EXAMPLE.COM ']))).toBe(1);
  expect(await t.db.$count(people, like(people.email, 'KIT%'))).toBe(0);
});

test('each value goes through them exactly once', async () => {
  const once = { given: 'a!', made: 'made!' };
  expect(await createRow(t.db, echoes, { given: 'a' })).toEqual(once);
  expect(await createRows(t.db, echoes, Array(30).fill({ given: 'a' }))).toEqual(Array(30).fill(once));
  expect(await t.db.insert(echoes).values({ given: 'a' }).returning()).toEqual([once]);
  expect((await updateRows(t.db, echoes, allRows, { given: 'b' }))[0]).toEqual({ ...once, given: 'b!' });
  expect(await createRow(t.db, hooked, { given: 'a' })).toEqual({ given: 'a!', added: 'a!!' });
  expect(await updateRows(t.db, hooked, allRows, { given: 'b' })).toMatchObject([{ given: 'b!' }]);
});

test('a missing or unknown rule is refused', () => {
  for (const rules of [[], ['titleize'], ['constructor'], [null]])
    expect(() => normalized(text('a'), ...rules)).toThrow(ConfigError);
  expect(() => normalized('a', 'email')).toThrow(ConfigError);
});
