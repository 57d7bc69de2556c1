import { and, asc, desc, eq, gt, ilike, inArray, not, type SQL, sql } from 'drizzle-orm';
import { alias, integer, json, jsonb, pgTable, primaryKey, text, unique, uuid, varchar } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  allRows,
  auditTable,
  auditTrail,
  ConfigError,
  ConflictError,
  changeRows,
  checkDatabase,
  concernIndexes,
  containsText,
  createRow,
  createRows,
  DecryptionError,
  defineList,
  duplicateRow,
  type EncryptedOptions,
  encrypted,
  findOrCreateRow,
  findRow,
  hardDelete,
  idColumn,
  managed,
  matchesEncrypted,
  normalized,
  paginate,
  paginateByCursor,
  positionColumn,
  publicColumns,
  purgeDeleted,
  rotateKeys,
  scoped,
  searchColumn,
  slugColumn,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  timestampColumns,
  tokenColumn,
  updateEach,
  updateRows,
  upsertRows,
  ValidationError,
  versionColumn,
  withAudit,
  withHooks,
} from '../../src/index.js';
import { drizzleMajor, useDatabase } from '../support/database.js';

const [A, B] = [1, 2].map((byte) => Buffer.alloc(32, byte).toString('base64')) as [string, string];
let ring = [A];
const keys = (): string[] => ring;

const log = auditTable();
const people = pgTable(
  'people',
  {
    ...idColumn({ type: 'identity' }),
    name: text('name'),
    email: encrypted(normalized(text('email'), 'email'), { keys, lookup: true }).unique(),
    phone: normalized(encrypted(varchar('phone'), { keys, lookup: true }), (value) => value.trim() || null),
    note: encrypted(text('note'), { keys }),
    data: encrypted(jsonb('data'), { keys }),
    card: encrypted(jsonb('card'), { keys, lookup: true }),
    ordered: encrypted(json('ordered'), { keys }),
    ...timestampColumns(),
    ...softDeleteColumns(),
  },
  (t) => concernIndexes(t),
);
const tracked = pgTable(
  'tracked',
  {
    ...tenantColumn(),
    id: uuid('id').defaultRandom(),
    name: text('name'),
    note: encrypted(text('note'), { keys }).$defaultFn(() => 'secret default'),
    data: encrypted(jsonb('data'), { keys }),
    ...timestampColumns(),
    ...versionColumn(),
    ...softDeleteColumns(),
    ...positionColumn(),
  },
  (t) => [primaryKey({ columns: [t.tenantId, t.id] }), ...concernIndexes(t)],
);
withAudit(tracked, log);
let hookCalls = 0;
withHooks(tracked, { afterUpdate: () => hookCalls++ });

const legacyColumns = () => ({ id: integer('id').primaryKey(), note: text('note'), data: jsonb('data') });
const plain = pgTable('legacy', legacyColumns());
function legacy(options: Partial<EncryptedOptions>) {
  const { id, note, data } = legacyColumns();
  return pgTable('legacy', {
    id,
    note: encrypted(note, { keys, lookup: true as boolean, ...options }),
    data: encrypted(data, { keys, lookup: true as boolean, ...options }),
  });
}

const accountsWith = (options: Partial<EncryptedOptions> = {}) =>
  pgTable('accounts', {
    ...idColumn({ type: 'identity' }),
    name: text('name'),
    email: encrypted(text('email'), { keys, lookup: true as boolean, ...options }).unique(),
    card: encrypted(jsonb('card'), { keys, lookup: true as boolean, ...options }).unique(),
  });
const accounts = accountsWith();

const t = useDatabase({ people, tracked, log, plain, accounts });
beforeEach(() => {
  ring = [A];
  hookCalls = 0;
});

const TENANT = '00000000-0000-4000-8000-000000000001';
const OTHER = '00000000-0000-4000-8000-000000000002';

const raw = async (column: string, table = 'people'): Promise<string[]> =>
  (await t.query(`select ${column}::text as held from ${table} order by id`)).map(({ held }) => held as string);
async function expectNoPlainText(): Promise<void> {
  const dump = await t.query(
    'select p::text from people p union all select t::text from tracked t union all select l::text from audit_log l',
  );
  expect(dump.length).toBeGreaterThan(0);
  expect(JSON.stringify(dump)).not.toMatch(/secret/i);
}
const person = (n: number | string) => ({
  email: `secret${n}@example.com`,
  phone: `secret ${n}`,
  note: `secret "note" \\ ${n}`,
  data: { secret: [n, null] },
  card: { secret: n, b: 1 },
  ordered: { secret: n, a: 1 },
});
const everyone = () => t.db.select().from(people).orderBy(people.id);
const idsWhere = async (where: SQL | undefined): Promise<number[]> =>
  (await t.db.select({ id: people.id }).from(people).where(where).orderBy(people.id)).map(({ id }) => id);
const codes = async (table: Parameters<typeof publicColumns>[0]) =>
  (await checkDatabase(t.db, [table])).map(({ code, problem }) => `${code}: ${problem}`);

describe('values', () => {
  test('ordinary writes and reads, with aliases, subqueries and placeholders', async () => {
    expect(await t.db.insert(people).values(person(1)).returning()).toMatchObject([person(1)]);
    const placeholders = Object.fromEntries(Object.keys(person(0)).map((key) => [key, sql.placeholder(key)]));
    const insert = t.db.insert(people).values(placeholders).prepare('insert_person');
    await insert.execute(person(2));
    await insert.execute(Object.fromEntries(Object.keys(person(0)).map((key) => [key, null])));
    await t.db.update(people).set(person(4)).where(eq(people.id, 1));
    const inner = t.db.select().from(alias(people, 'p')).as('inner');
    const rows = await t.db.select().from(inner).orderBy(inner.id);
    expect(rows).toMatchObject([person(4), person(2), { note: null, data: null }]);
    expect([(await raw('note'))[2], (await raw('data'))[2]]).toEqual([null, null]);
    expect(Object.keys(rows[0]!.ordered!)).toEqual(['secret', 'a']);
    await expectNoPlainText();
  });

  test.each([1, 300])('helpers write %i rows', async (count) => {
    const rows = Array.from({ length: count }, (_, n) => person(n));
    expect(await createRows(t.db, people, rows)).toMatchObject(rows);
    const changes = rows.map((_, n) => ({ id: n + 1, ...person(-n - 1) }));
    expect(await updateEach(t.db, people, changes)).toMatchObject(changes);
    await updateRows(t.db, people, { id: 1 }, person('x'));
    expect(await everyone()).toMatchObject([person('x'), ...changes.slice(1)]);
    await expectNoPlainText();
  });

  test('any text and any JSON come back as they were', async () => {
    await createRow(t.db, people, person(0));
    const texts = ['', '\uFEFFa', 'a\0b', '🔑 é', 'null', '"1"', 'x'.repeat(100_000), (await raw('note'))[0]!];
    const values = [...texts, 0, false, [], {}, '1', { a: { b: [1.5] } }];
    await t.db.delete(people);
    await createRows(
      t.db,
      people,
      values.map((data, n) => ({ data, card: data, note: texts[n] ?? null })),
    );
    expect((await everyone()).map(({ data, card, note }) => [data, card, note])).toEqual(
      values.map((data, n) => [data, data, texts[n] ?? null]),
    );
  });

  test('a loose value is read as for plain text, or refused without being shown', async () => {
    expect(await createRow(t.db, people, { note: 12 as never })).toMatchObject({ note: '12' });
    for (const values of [{ note: { secret: 1 } }, { data: { secret: 1n } }, { card: () => 'secret' }] as never[]) {
      for (const write of [() => createRow(t.db, people, values), () => t.db.insert(people).values(values)]) {
        const error = await (async () => write())().catch((thrown) => thrown);
        expect(error).toBeInstanceOf(ValidationError);
        expect(error.message).not.toContain('secret');
      }
    }
  });

  test('equal values are stored alike only with lookup', async () => {
    await createRows(t.db, people, [
      { note: 'a', phone: 'a', card: { a: 1, b: { c: 1, d: 2 } } },
      { note: 'a', phone: ' a ', card: { b: { d: 2, c: 1 }, a: 1 } },
    ]);
    const distinct = async (column: string) => new Set(await raw(column)).size;
    expect([await distinct('note'), await distinct('phone'), await distinct('card')]).toEqual([2, 1, 1]);
  });

  test('normalising comes before encrypting, whichever wrapper is outside', async () => {
    const given = { email: ' Kit@Example.com ', phone: '  ' };
    const stored = { email: 'kit@example.com', phone: null };
    expect(await t.db.insert(people).values(given).returning()).toMatchObject([stored]);
    await t.db.delete(people);
    expect(await createRow(t.db, people, given)).toMatchObject(stored);
  });

  test.runIf(drizzleMajor === 1)('a builder made from the column encrypts too', () => {
    const copy = pgTable('copy', { note: Reflect.get(people.note, 'toBuilder').call(people.note) });
    expect(people.note.mapFromDriverValue(copy.note.mapToDriverValue('a'))).toBe('a');
  });
});

describe('errors', () => {
  test('a missing key, a changed byte and plain text are errors that show no value', async () => {
    await createRow(t.db, people, person(1));
    ring = [B];
    await expect(everyone()).rejects.toMatchObject({ code: 'decryption_error', reason: 'unknown_key' });
    ring = [B, A];
    expect(await everyone()).toMatchObject([person(1)]);
    await t.query(`update people set note = left(note, -2)`);
    await expect(everyone()).rejects.toMatchObject({ reason: 'damaged' });
    for (const change of [`note = 'secret'`, `note = ''`, `note = null, data = '{"secret":1}'`]) {
      await t.query(`update people set ${change}`);
      const error = await everyone().catch((thrown) => thrown);
      expect(error).toBeInstanceOf(DecryptionError);
      expect(error.reason).toBe('plaintext');
      expect(error.message).not.toContain('secret');
    }
  });

  test('a failed statement shows no plain text', async () => {
    await createRow(t.db, people, person(1));
    const failures = [
      await createRow(t.db, people, person(1)).catch((error) => error),
      await t.db
        .insert(people)
        .values(person(1))
        .catch((error) => error),
      await idsWhere(and(matchesEncrypted(people.email, person(1).email), sql`nonsense`)).catch((error) => error),
    ];
    expect(failures[0]).toBeInstanceOf(ConflictError);
    for (const error of failures) {
      expect(error).toBeInstanceOf(Error);
      expect(JSON.stringify([error.message, error.params, error.cause?.detail, error.detail])).not.toContain('secret');
    }
  });

  test.each([[[]], [['short']], [[undefined]], [[A, `${A}AAAA`]], [A], [Promise.resolve([A])]])(
    'the keys %j are refused at first use',
    async (given) => {
      ring = given as never;
      const error = await createRow(t.db, people, { note: 'a' }).catch((thrown) => thrown);
      expect(error).toBeInstanceOf(ConfigError);
      expect(error.message).not.toContain(A);
      expect((await codes(people))[0]).toMatch(/^bad_keys/);
    },
  );

  test.each([
    ['keys must be a function', () => encrypted(text(), { keys: [A] as never })],
    ['plaintext must be', () => encrypted(text(), { keys, plaintext: true as never })],
    ['Use text()', () => encrypted(varchar({ length: 200 }), { keys })],
    ['takes text()', () => encrypted(integer(), { keys })],
    ['takes text()', () => encrypted(text().array(), { keys })],
    ['an array cannot', () => encrypted(text(), { keys }).array()],
    ['Use jsonb()', () => encrypted(json(), { keys, lookup: true })],
    ['$defaultFn', () => encrypted(text(), { keys }).default('a')],
    ['primary key', () => encrypted(text(), { keys, lookup: true }).primaryKey()],
    ['drop unique', () => encrypted(text(), { keys }).unique()],
    ['twice', () => encrypted(encrypted(text(), { keys }), { keys })],
    ['database makes', () => encrypted(text().generatedAlwaysAs(sql`'a'`), { keys })],
  ])('a declaration is refused with "%s"', (message, column) => {
    expect(() => pgTable('bad', { value: column() })).toThrow(ConfigError);
    expect(() => pgTable('bad', { value: column() })).toThrow(message);
  });

  test.each([
    ['slugColumn', () => slugColumn({ from: 'value' })],
    ['searchColumn', () => searchColumn({ from: 'value' })],
    ['positionColumn', () => positionColumn({ scope: 'value' })],
    ['tokenColumn', () => tokenColumn({ column: encrypted(text(), { keys, lookup: true }) })],
  ])('%s cannot use the column', async (label, columns) => {
    const write = async () => {
      const table = pgTable('bad', { value: encrypted(text(), { keys, lookup: true }), ...columns() });
      await createRow(t.db, table, { value: 'a' } as never);
    };
    await expect(write()).rejects.toThrow(label);
    expect(t.statements).toEqual([]);
  });

  test('a unique constraint without lookup is refused, and reported', async () => {
    const table = pgTable('legacy', { note: encrypted(text('note'), { keys }) }, (own) => [unique().on(own.note)]);
    await expect(createRow(t.db, table, { note: 'a' })).rejects.toThrow('Set lookup: true');
    await expect(upsertRows(t.db, table, [{ note: 'a' }], { on: 'note' })).rejects.toThrow('Set lookup: true');
    await expect(findOrCreateRow(t.db, table, { note: 'a' }, { on: 'note' })).rejects.toThrow('Set lookup: true');
    expect((await codes(table))[0]).toMatch(/^encrypted_constraint/);
  });

  test('the column is hidden', async () => {
    expect(Object.keys(publicColumns(people))).toEqual(['id', 'name', 'createdAt', 'updatedAt', 'deletedAt']);
    expect(() => defineList(people, { filters: { email: true } } as never)).toThrow('hidden');
    expect(() => containsText(people.note, 'a')).toThrow(ConfigError);
    await expect(
      (async () => paginateByCursor(t.db, t.db.select().from(people).orderBy(people.note), {}))(),
    ).rejects.toThrow('hidden');
  });

  test.each([
    ['eq without lookup', () => eq(people.note, 'secret')],
    ['inArray without lookup', () => and(gt(people.id, 0), inArray(people.note, ['secret']))],
    ['ilike', () => ilike(people.email, 'secret%')],
    ['gt', () => gt(people.email, 'secret')],
    ['a bare parameter', () => sql`${people.email} = ${'secret'}`],
    ['a bare list', () => sql`${people.email} in ${['secret']}`],
    ['a literal', () => sql`${people.email} = 'secret'`],
    ['a placeholder', () => eq(people.email, sql.placeholder('email'))],
    ['a plain column', () => eq(people.name, people.email)],
    ['lower', () => sql`lower(${people.email}) = ${'secret'}`],
    ['a function of a parameter', () => eq(people.email, sql`lower(${'secret'})`)],
    ['any of a parameter', () => sql`${people.email} = any(${sql.param(['secret'])})`],
    ['any of literals', () => sql`${people.email} = any(array['secret'])`],
    ['a literal on the left', () => sql`'secret' = ${people.email}`],
    ['a pattern', () => sql`${'secret'} like ${people.email}`],
    ['a bound', () => gt(people.name, people.note)],
    ['length', () => sql`length(${people.note}) < 10`],
    ['a JSON operator', () => sql`${people.card} ->> 'a' = ${'secret'}`],
  ])('%s is refused by verbs, by pages and by a scoped database', async (_, where) => {
    for (const run of [
      () => updateRows(t.db, people, where(), { name: 'a' }),
      () => softDelete(t.db, people, allRows, { where: where() }),
      () => hardDelete(t.db, people, where()),
      () => findRow(t.db, people, 1, { where: where() }),
      () => duplicateRow(t.db, people, { id: 1 }, { where: where() }),
      () => purgeDeleted(t.db, people, { olderThan: { days: 1 }, where: where() }),
      () => defineList(people)(t.db, '', { where: where() }),
      () => defineList(people, { filters: { q: { with: () => where()! } } })(t.db, '?q=a'),
      () => paginate(t.db, t.db.select().from(people).where(where()), ''),
      () => paginateByCursor(t.db, t.db.select().from(people).where(where()), ''),
      () => scoped(t.db).select().from(people).where(where()),
      () => managed(t.db).update(people).set({ name: 'a' }).where(where()),
    ])
      await expect((async () => run())()).rejects.toThrow('matchesEncrypted');
    expect(t.statements).toEqual([]);
  });

  test('a scoped database refuses an order, and runs what can work', async () => {
    await createRow(t.db, people, person(1));
    const select = () => scoped(t.db).select({ id: people.id }).from(people);
    for (const order of [people.note, asc(people.email), desc(people.note)])
      await expect((async () => select().orderBy(order))()).rejects.toThrow(ConfigError);
    for (const where of [
      eq(people.email, 'SECRET1@example.com'),
      inArray(people.phone, ['secret 1']),
      matchesEncrypted(people.card, person(1).card),
      sql`${people.note} is not null`,
      sql`${people.note}::text like 'dcenc:%'`,
    ])
      expect(await select().where(where)).toEqual([{ id: 1 }]);
  });

  test('an order is refused at any place, and so are groups of values that are stored differently', async () => {
    const db = scoped(t.db);
    for (const run of [
      () => db.select().from(people).orderBy(people.name, people.note),
      () => db.select().from(people).orderBy(sql`lower(${people.name})`, people.email, people.id),
      () => db.select({ note: people.note }).from(people).groupBy(people.note),
      () => db.selectDistinctOn([people.note]).from(people),
      () => paginate(t.db, t.db.select().from(people).orderBy(people.name, people.note), ''),
    ])
      await expect((async () => run())()).rejects.toThrow('matchesEncrypted');
    expect(t.statements).toEqual([]);
  });

  test('a scoped database pages groups and distinct rows that have the columns', async () => {
    await createRows(t.db, people, [person(1), { ...person(2), phone: person(1).phone }]);
    const db = scoped(t.db);
    const { id, phone, note, data } = people;
    for (const [query, count] of [
      [db.select({ phone }).from(people).groupBy(phone), 1],
      [db.selectDistinct({ phone }).from(people), 1],
      [db.select({ id, note, data }).from(people).groupBy(id, note, data), 2],
      [db.select({ id }).from(people).groupBy(id, data), 2],
      [db.select({ id }).from(people).orderBy(sql`${note} is null`, sql`${phone} is null`), 2],
    ] as const)
      expect((await paginate<unknown>(db, query, '')).rows).toHaveLength(count);
  });

  test('SQL from $defaultFn or $onUpdate is refused, since it would be stored as plain text', async () => {
    const withNote = (note: ReturnType<typeof text>) =>
      pgTable('legacy', { id: integer('id').primaryKey(), note: encrypted(note, { keys }) });
    const made = withNote(text('note').$defaultFn(() => sql`'secret'`));
    const renewed = withNote(text('note').$onUpdate(() => sql`'secret'`));
    for (const run of [
      () => createRow(t.db, made, { id: 1 }),
      () => t.db.insert(made).values({ id: 1 }),
      () => updateRows(t.db, renewed, allRows, { id: 2 }),
      () => t.db.update(renewed).set({ id: 2 }),
    ])
      await expect((async () => run())()).rejects.toThrow('cannot encrypt SQL');
    expect(t.statements).toEqual([]);
    const counted = withNote(text('note').$onUpdate(() => 'secret'));
    await createRow(t.db, counted, { id: 1, note: 'a' });
    expect(await updateRows(t.db, counted, allRows, { id: 2 })).toEqual([{ id: 2, note: 'secret' }]);
  });

  test('SQL for the column is refused, and nothing is stored', async () => {
    const row = await createRow(t.db, people, person(1));
    const note = sql`'secret' || ${people.id}`;
    const hooked = withHooks(legacy({}), {
      beforeCreate: ({ values }) => Object.assign(values[0]!, { note: sql`'secret'` }),
    });
    for (const run of [
      () => createRow(t.db, people, { note: sql`${'secret'}` }),
      () => updateRows(t.db, people, row, { note }),
      () => updateRows(t.db, people, row, { note: people.name as never }),
      () => updateEach(t.db, people, [{ id: 1, note }]),
      () => upsertRows(t.db, people, [{ ...person(1), note: sql`'secret'` }], { on: 'email' }),
      () => changeRows(t.db, people, row, { event: 'mark', set: { note } }),
      () => changeRows(t.db, people, row, { event: 'update', set: { note } }),
      () => createRow(t.db, hooked, { id: 1 }),
      () => scoped(t.db).update(people).set({ note }),
      () => managed(t.db).insert(people).values({ note: sql`'secret'` }),
      () =>
        managed(t.db)
          .insert(people)
          .values(person(1))
          .onConflictDoUpdate({ target: people.email, set: { note: sql`excluded.name` } }),
    ])
      await expect((async () => run())()).rejects.toThrow(ValidationError);
    expect(await everyone()).toEqual([row]);
    await scoped(t.db)
      .update(people)
      .set({ note: sql`${'secret again'}` });
    expect(await everyone()).toMatchObject([{ note: 'secret again' }]);
  });
});

describe('matchesEncrypted', () => {
  test('finds a row under any key, after normalising, and is never NULL', async () => {
    await createRow(t.db, people, person(1));
    ring = [B, A];
    await createRows(t.db, people, [person(2), {}]);
    const rows = await everyone();
    for (const [condition, ids] of [
      [matchesEncrypted(people.email, ' SECRET1@example.com'), [1]],
      [matchesEncrypted(people.phone, ' secret 2 '), [2]],
      [matchesEncrypted(people.card, { b: 1, secret: 1 }), [1]],
      [matchesEncrypted(people.phone, ' '), []],
      [matchesEncrypted(people.email, undefined), []],
    ] as const) {
      expect(await idsWhere(condition)).toEqual(ids);
      expect(await idsWhere(not(condition))).toHaveLength(3 - ids.length);
      expect(rows.filter(condition.matches).map(({ id }) => id)).toEqual(ids);
    }
  });

  test('takes an alias, a subquery and a placeholder', async () => {
    await createRow(t.db, people, person(1));
    const other = alias(people, 'other');
    const inner = t.db.select({ address: people.email }).from(people).as('inner');
    const email = 'SECRET1@example.com';
    expect(await t.db.select().from(inner).where(matchesEncrypted(inner.address, email))).toHaveLength(1);
    const find = t.db
      .select()
      .from(other)
      .where(matchesEncrypted(other.email, sql.placeholder('email')))
      .prepare('by_email');
    ring = [B, A];
    expect(await find.execute({ email })).toHaveLength(1);
    expect(await find.execute({ email: null })).toEqual([]);
  });

  test('uses the index', async () => {
    ring = [B, A];
    await createRows(
      t.db,
      people,
      Array.from({ length: 1000 }, (_, n) => ({ email: `${n}@example.com` })),
      { returning: false },
    );
    await t.query('analyze people');
    const plan = await t.db.execute(
      sql`explain select 1 from ${people} where ${matchesEncrypted(people.email, '1@example.com')}`,
    );
    expect(JSON.stringify(plan)).toMatch(/Index Cond: \(+email/);
  });

  test('refuses a column that it can never match', () => {
    expect(() => matchesEncrypted(people.note as never, 'a' as never)).toThrow('lookup: true');
    expect(() => matchesEncrypted(people.name as never, 'a' as never)).toThrow(ConfigError);
    expect(() => matchesEncrypted(people.email, sql`'a'` as never)).toThrow(ValidationError);
  });
});

describe('with other features', () => {
  test.each([[[A]], [[B, A]]])('an upsert matches and compares values, not ciphertexts (%#)', async (later) => {
    await createRows(t.db, people, [person(1), person(2), person(3), { email: person(5).email }]);
    ring = later;
    const rows = [
      { ...person(1), card: { b: 1, secret: 1 } },
      { ...person(2), note: 'secret, changed' },
      { ...person(3), data: null },
      person(4),
      { email: person(5).email, note: null },
    ];
    expect(await upsertRows(t.db, people, rows, { on: 'email' })).toMatchObject({
      unchanged: [rows[0], rows[4]],
      updated: [rows[1], rows[2]],
      created: [rows[3]],
    });
    expect(await upsertRows(t.db, people, rows, { on: 'email', returning: false })).toMatchObject({ unchanged: 5 });
    ring = [...later].reverse();
    expect(await findOrCreateRow(t.db, people, person(4), { on: 'email' })).toMatchObject({ created: false });
    await expectNoPlainText();
  });

  test('a conflict clause of a managed database finds a row under an old key, with no other concern', async () => {
    const insert = () => managed(t.db).insert(accounts).values({ email: 'secret' });
    await insert();
    for (const run of [
      () => insert().onConflictDoNothing(),
      () => insert().onConflictDoNothing({ target: accounts.email }),
      () => insert().onConflictDoUpdate({ target: accounts.email, set: { name: 'Kit' } }),
    ]) {
      ring = ring[0] === A ? [B, A] : [A, B];
      await run();
    }
    expect(await t.db.select().from(accounts)).toMatchObject([{ email: 'secret', name: 'Kit' }]);
  });

  test.each([
    ['email', 'kit'],
    ['email', ''],
    ['card', { b: 1, a: ['x'] }],
  ] as const)("a process that still writes plain text finds another's ciphertext in %s", async (on, value) => {
    const values = { [on]: value };
    const row = await createRow(t.db, accountsWith({ plaintext: 'read' }), values);
    for (const plaintext of ['write', 'write', 'read'] as const)
      expect(await findOrCreateRow(t.db, accountsWith({ plaintext }), values, { on })).toEqual({ row, created: false });
  });

  test('an upsert during a rotation joins its values, which a scan would read again for each row', async () => {
    ring = [B, A];
    await upsertRows(t.db, accounts, [{ email: 'a' }, { email: 'b' }], { on: 'email' });
    expect(JSON.stringify(t.statements)).toMatch(/any\(select unnest\(/);
  });

  test('half of a surrogate pair is no change to an upsert', async () => {
    const upsert = () => upsertRows(t.db, people, [{ email: 'a', note: 'a\ud800' }], { on: 'email', returning: false });
    await upsert();
    expect(await upsert()).toMatchObject({ unchanged: 1 });
  });

  test('a managed database takes excluded and placeholders', async () => {
    const db = managed(t.db, { tenant: TENANT });
    const [row] = await db
      .insert(tracked)
      .values({ data: ['secret'] } as never)
      .returning();
    const set = { note: sql`excluded.note`, data: sql`coalesce(excluded.data, ${tracked.data})` };
    const [next] = await db
      .insert(tracked)
      .values({ id: row!.id, note: 'secret 2' } as never)
      .onConflictDoUpdate({ target: [tracked.tenantId, tracked.id], set })
      .returning();
    expect([row, next]).toMatchObject([{ note: 'secret default' }, { note: 'secret 2', data: ['secret'] }]);
    await db
      .insert(people)
      .values({ note: sql.placeholder('note') })
      .prepare('add_note')
      .execute({ note: 'secret 3' });
    await db
      .update(people)
      .set({ note: sql`${sql.placeholder('note')}` })
      .prepare('set_note')
      .execute({ note: 'secret 3' });
    await db.insert(people).values(person(1));
    await db
      .insert(people)
      .values(person(1))
      .onConflictDoUpdate({ target: people.email, set: { note: sql`excluded.note`, data: ['secret'] } });
    expect(await everyone()).toMatchObject([{ note: 'secret 3' }, { ...person(1), data: ['secret'] }]);
    await expectNoPlainText();
  });

  test('the audit log says that a value changed, and not that its ciphertext did', async () => {
    const db = scoped(t.db, { tenant: TENANT });
    const row = await createRow(db, tracked, { note: 'secret', data: { secret: 1, b: 2 } });
    await updateRows(db, tracked, allRows, { note: 'secret', data: { b: 2, secret: 1 } });
    await updateEach(db, tracked, [{ tenantId: TENANT, id: row.id, note: 'secret 2', data: row.data }]);
    await hardDelete(db, tracked, allRows);
    const trail = await auditTrail(db, tracked, row);
    expect(trail.map(({ event, changes }) => [event, changes.note, changes.data])).toEqual([
      ['create', { hidden: true }, { hidden: true }],
      ['update', { hidden: true }, undefined],
      ['hardDelete', { hidden: true }, { hidden: true }],
    ]);
    await expectNoPlainText();
  });
});

describe('rotateKeys', () => {
  test('changes ciphertexts alone, within the tenant, in soft-deleted rows too', async () => {
    const db = scoped(t.db, { tenant: TENANT });
    const rows = await createRows(
      db,
      tracked,
      Array.from({ length: 25 }, (_, n) => ({ data: n % 2 ? { secret: n } : null })),
    );
    await softDelete(db, tracked, rows[0]!);
    await createRow(t.db, tracked, { tenantId: OTHER });
    const state = async () => [
      await t.db.select().from(tracked).orderBy(tracked.id),
      await t.db.$count(log),
      hookCalls,
    ];
    const before = await state();
    ring = [B, A];
    expect(await codes(tracked)).toEqual([
      'old_key: 12 rows have a value in data on an old key.',
      'old_key: 26 rows have a value in note on an old key.',
    ]);
    const progress: number[] = [];
    expect(await rotateKeys(db, tracked, { batchSize: 10, onProgress: ({ done }) => progress.push(done) })).toBe(25);
    expect(progress).toEqual([10, 20, 25]);
    expect(await rotateKeys(managed(t.db, { tenant: OTHER }), tracked)).toBe(1);
    expect(await rotateKeys(t.db, tracked)).toBe(0);
    ring = [B];
    expect(await state()).toEqual(before);
    expect(await codes(tracked)).toEqual([]);
  });

  test('stops at a signal, and a second run does the rest', async () => {
    await createRows(t.db, people, [1, 2, 3].map(person));
    ring = [B, A];
    const stop = new AbortController();
    expect(await rotateKeys(t.db, people, { batchSize: 2, signal: stop.signal, onProgress: () => stop.abort() })).toBe(
      2,
    );
    expect(await t.db.transaction((tx) => rotateKeys(tx, people))).toBe(1);
    ring = [B];
    expect(await everyone()).toMatchObject([1, 2, 3].map(person));
  });

  test('leaves a row that a unique index refuses, and does the others', async () => {
    await createRows(t.db, people, [1, 2, 3, 4, 5].map(person));
    ring = [B, A];
    await createRow(t.db, people, person(2));
    await expect(rotateKeys(t.db, people)).rejects.toThrow(ConflictError);
    const skipped: unknown[] = [];
    expect(await rotateKeys(t.db, people, { onSkip: ({ key }) => skipped.push(key) })).toBe(0);
    expect(skipped).toEqual([{ id: '2' }]);
  });

  test('takes a plain column through each stage', async () => {
    const [writing, reading, strict] = [legacy({ plaintext: 'write' }), legacy({ plaintext: 'read' }), legacy({})];
    const rows = [1, 2, 3].map((id) => ({ id, note: `secret ${id}`, data: id > 1 ? { secret: id, a: 1 } : 'secret' }));
    await t.db.insert(plain).values(rows[0]!);
    await createRow(t.db, writing, rows[1]!);
    expect(await t.db.select().from(plain)).toEqual(rows.slice(0, 2));
    await expect(rotateKeys(t.db, writing)).rejects.toThrow(ConfigError);
    await createRow(t.db, reading, rows[2]!);
    for (const table of [writing, reading]) {
      for (const row of rows) {
        const where = and(matchesEncrypted(table.note, row.note), matchesEncrypted(table.data, row.data));
        expect(await t.db.select().from(table).where(where)).toEqual([row]);
      }
    }
    expect(await t.db.select().from(reading).where(matchesEncrypted(reading.note, '\0'))).toEqual([]);
    await t.db.insert(plain).values({ id: 4, note: '\\u0000' });
    expect(await t.db.delete(reading).where(matchesEncrypted(reading.note, '\\u0000')).returning()).toHaveLength(1);
    expect(await codes(reading)).toContain('plaintext: 2 rows have a value in note that is not encrypted.');
    await expect(rotateKeys(t.db, strict)).rejects.toMatchObject({ reason: 'plaintext' });
    expect(await rotateKeys(t.db, reading)).toBe(2);
    expect(await t.db.select().from(strict).orderBy(strict.id)).toEqual(rows);
    expect(await t.db.select().from(strict).where(matchesEncrypted(strict.data, rows[1]!.data))).toEqual([rows[1]]);
    expect(await raw('legacy', 'legacy')).not.toContainEqual(expect.stringContaining('secret'));
  });

  test('never takes an unreadable ciphertext for plain text', async () => {
    const reading = legacy({ plaintext: 'read' });
    await createRows(
      t.db,
      reading,
      [1, 2].map((id) => ({ id, note: 'a' })),
    );
    await t.query(`update legacy set note = 'x' || substr(note, 2) where id = 2`);
    await t.query(`insert into legacy values (3, 'dcenc:1:made up', 'null'), (4, 'plain', '[]')`);
    const before = await raw('note', 'legacy');
    ring = [B];
    const reasons: unknown[] = [];
    await rotateKeys(t.db, reading, { onSkip: ({ error }) => reasons.push((error as DecryptionError).reason) });
    expect(reasons).toEqual(['unknown_key', 'damaged', 'damaged']);
    expect(await raw('note', 'legacy')).toEqual([...before.slice(0, 3), expect.stringMatching(/^dcenc:1:l:/)]);
    expect(await codes(reading)).toEqual([
      'unknown_key: 3 rows have a value in note that none of the keys can decrypt.',
    ]);
  });

  test('text that looks encrypted is encrypted even while plain text is written', async () => {
    const writing = legacy({ plaintext: 'write' });
    const note = people.note.mapToDriverValue('secret') as string;
    expect(await createRow(t.db, writing, { id: 1, note, data: note })).toEqual({ id: 1, note, data: note });
  });

  test('makes rows findable once lookup is set', async () => {
    const [before, after] = [legacy({ lookup: false }), legacy({})];
    await createRow(t.db, before, { id: 1, data: { b: 1, a: 2 } });
    expect(await codes(after)).toEqual(['changed_lookup: 1 row has a value in data from before lookup was changed.']);
    await rotateKeys(t.db, after);
    expect(await t.db.$count(after, matchesEncrypted(after.data, { a: 2, b: 1 }))).toBe(1);
  });
});
