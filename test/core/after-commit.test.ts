import { sql } from 'drizzle-orm';
import { pgTable, text } from 'drizzle-orm/pg-core';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { ConfigError, createRow, idColumn, retryTransaction, scoped, withHooks } from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const notes = pgTable('notes', { ...idColumn({ type: 'identity' }), text: text('text') });
const marks = pgTable('marks', { text: text('text') });
const t = useDatabase(
  { notes, marks },
  { after: 'alter table notes add constraint late unique (text) deferrable initially deferred' },
);

let ran = [];
const hook = (afterCreate, options) => withHooks(notes, { afterCreate }, { name: 'test', ...options });
const note = (db, text) => createRow(db, notes, { text });
const stored = async () => (await t.db.select().from(notes).orderBy(notes.id)).map((row) => row.text);
const undone = (db, work) =>
  expect(db.transaction((tx) => work(tx).then(() => tx.rollback()))).rejects.toThrow('Rollback');

beforeEach(() => {
  ran = [];
  hook(({ rows, afterCommit }) => afterCommit(() => ran.push(rows[0].text)));
});
afterEach(() => vi.restoreAllMocks());

test('it runs after the commit and before the call resolves, and may call helpers on the database', async () => {
  hook(({ afterCommit }) =>
    afterCommit(async () => {
      ran.push(t.statements.at(-1), await stored());
      await retryTransaction(t.db, (tx) => createRow(tx, marks, { text: 'seen' }));
      ran.push('done');
    }),
  );
  await note(t.db, 'a');
  expect(ran).toEqual([expect.stringMatching(/^commit/i), ['a'], 'done']);
  expect(await t.db.$count(marks)).toBe(1);
});

test.each([
  ['a scoped database', (work) => scoped(t.db).transaction(work)],
  ['retryTransaction', (work) => retryTransaction(t.db, work)],
])('in the transaction of %s it waits, and keeps to what was not rolled back', async (_, open) => {
  await open(async (tx) => {
    await note(tx, 'a');
    await undone(tx, (inner) => inner.transaction((deep) => note(deep, 'released, then undone')));
    await tx.transaction(async (inner) => {
      await note(inner, 'b');
      await undone(inner, (deep) => note(deep, 'undone'));
    });
    await Promise.all([note(tx, 'c'), note(tx, 'd')]);
    expect(ran).toEqual([]);
  });
  expect(ran).toEqual(['a', 'b', 'c', 'd']);
  expect(await stored()).toEqual(ran);
  await undone({ transaction: open }, (tx) => note(tx, 'e'));
  expect(ran).toHaveLength(4);
});

test('calls made at once each run their own', async () => {
  const texts = Array.from({ length: 30 }, (_, index) => `${index + 10}`);
  await Promise.all(texts.map((text) => note(t.db, text).then(() => expect(ran).toContain(text))));
  expect(ran.sort()).toEqual(texts);
});

test('a hook that throws, and a savepoint of its own that it undoes, drop theirs', async () => {
  hook(async ({ rows: [{ text }], tx, afterCommit }) => {
    afterCommit(() => ran.push(text));
    await undone(tx, async () => afterCommit(() => ran.push('undone')));
    if (text === 'bad') throw new Error('refused');
  });
  await scoped(t.db).transaction(async (tx) => {
    await expect(note(tx, 'bad')).rejects.toThrow('refused');
    await note(tx, 'good');
  });
  expect(ran).toEqual(['good']);
});

test('only the attempt that commits counts', async () => {
  let attempt = 0;
  await retryTransaction(t.db, async (tx) => {
    await note(tx, `attempt ${++attempt}`);
    if (attempt === 1) await tx.execute(sql`do $$ begin raise sqlstate '40001'; end $$`);
  });
  expect(ran).toEqual(['attempt 2']);
});

test('a commit that fails, or that would roll back in silence, runs none', async () => {
  await note(t.db, 'a');
  await expect(note(t.db, 'a')).rejects.toThrow();
  const swallowing = scoped(t.db).transaction(async (tx) => {
    await note(tx, 'b');
    await tx.execute(sql`select 1 / 0`).catch(() => {});
  });
  await expect(swallowing).rejects.toThrow();
  expect(ran).toEqual(['a']);
  expect(await stored()).toEqual(['a']);
});

test("in a plain database's transaction it is refused, and the write is undone", async () => {
  await t.db.transaction(async (tx) => {
    await expect(note(tx, 'a')).rejects.toThrow(/^notes: afterCreate: afterCommit\(\) cannot see the commit/);
    await expect(scoped(tx).transaction((inner) => note(inner, 'b'))).rejects.toThrow(ConfigError);
  });
  expect([ran, await stored()]).toEqual([[], []]);
});

test('an error goes to onAfterCommitError or the console, and the rest go on', async () => {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
  const error = new Error('no mail');
  const failing = ({ afterCommit }) => {
    afterCommit(() => Promise.reject(error));
    afterCommit(() => ran.push('next'));
  };
  hook(failing, { onAfterCommitError: (caught) => ran.push(caught) });
  await note(t.db, 'a');
  expect([ran, logged.mock.calls]).toEqual([[error, 'next'], []]);
  hook(failing);
  await note(t.db, 'b');
  hook(failing, { onAfterCommitError: () => Promise.reject('broken') });
  await note(t.db, 'c');
  expect(logged.mock.calls).toEqual([
    ['notes: afterCreate: an afterCommit callback failed.', error],
    [expect.any(String), error, 'broken'],
  ]);
  expect(await stored()).toEqual(['a', 'b', 'c']);
});

test('it takes a function, while the hook runs', async () => {
  hook(({ afterCommit }) => afterCommit(Promise.resolve()));
  await expect(note(t.db, 'a')).rejects.toThrow('afterCommit() takes a function');
  hook(({ afterCommit }) => ran.push(afterCommit));
  await note(t.db, 'a');
  expect(() => ran[0](() => {})).toThrow('has ended');
  expect(() => hook(() => {}, { onAfterCommitError: 'log' })).toThrow(ConfigError);
});
