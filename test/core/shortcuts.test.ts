// A create of one row leaves work to its INSERT. What that cannot get right must still come out right.
import { eq, sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import {
  ConflictError,
  concernIndexes,
  counterColumn,
  createRow,
  idColumn,
  positionColumn,
  softDeleteColumns,
  withCounter,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { drizzleHas } from '../support/features.js';

const id = () => idColumn({ type: 'identity' });
const threads = pgTable('threads', { ...id(), ...counterColumn({ key: 'answers' }) });
const answers = pgTable('answers', {
  ...id(),
  threadId: integer('thread_id'),
  body: text('body').unique(),
  floor: integer('floor'),
  ...softDeleteColumns(),
});
withCounter(answers, 'threadId', threads.answers);
const listed = (name, owner) =>
  pgTable(name, { ...id(), owner, ...positionColumn({ scope: 'owner' }), ...softDeleteColumns() }, (t) =>
    concernIndexes(t),
  );
const entries = listed('entries', integer('owner'));
const notes = listed('notes', text('owner'));

const t = useDatabase(
  { threads, answers, entries, notes },
  {
    before: `create function meddle() returns trigger language plpgsql as $$ begin
      if new.body = 'moved' then new.thread_id := 2; end if;
      if new.body = 'deleted' then new.deleted_at := now(); end if;
      if new.body = 'dropped' then return null; end if;
      if new.body = 'numbered' then new.floor := (select answers from threads where id = new.thread_id); end if;
      return new;
    end $$`,
    after: 'create trigger meddle before insert on answers for each row execute function meddle()',
  },
);

describe('a counted child', () => {
  const counts = async () => (await t.query('select answers from threads order by id')).map((row) => row.answers);
  beforeEach(() => t.query('insert into threads (answers) values (0), (0)'));

  test('is stored and counted by one statement', async () => {
    expect(await t.record(() => createRow(t.db, answers, { threadId: 1 }))).toHaveLength(3);
    expect(await counts()).toEqual([1, 0]);
  });

  test.each([
    ['moved', [0, 1]],
    ['deleted', [0, 0]],
    ['dropped', [0, 0]],
  ])('counts as it is stored, when a trigger has %s it', async (body, expected) => {
    await createRow(t.db, answers, { threadId: 1, body });
    expect(await counts()).toEqual(expected);
  });

  test('is not counted yet for its trigger, or for its own SQL', async () => {
    const floor = sql`(select ${threads.answers} from ${threads} where ${eq(threads.id, 1)})`;
    expect(await createRow(t.db, answers, { threadId: 1, body: 'numbered' })).toMatchObject({ floor: 0 });
    expect(await createRow(t.db, answers, { threadId: 1, floor })).toMatchObject({ floor: 1 });
  });

  test.runIf(drizzleHas.queryCache)('has Drizzle’s cache forget the parent', async () => {
    const onMutate = vi.spyOn(Object.getPrototypeOf(t.db.session.cache), 'onMutate');
    await createRow(t.db, answers, { threadId: 1 });
    expect(onMutate).toHaveBeenCalledWith({ tables: ['threads'] });
    onMutate.mockRestore();
  });

  test('counts nowhere if it is refused, or has no parent', async () => {
    await createRow(t.db, answers, { threadId: 1, body: 'once' });
    await expect(createRow(t.db, answers, { threadId: 1, body: 'once' })).rejects.toThrow(ConflictError);
    expect(await createRow(t.db, answers, { threadId: 9 })).toMatchObject({ threadId: 9 });
    expect(await createRow(t.db, answers, {})).toMatchObject({ threadId: null });
    expect(await counts()).toEqual([1, 0]);
  });
});

describe('an append', () => {
  test('takes the lock and inserts, and text reaches neither statement', async () => {
    for (const [table, owner] of [
      [entries, -7],
      [entries, null],
      [notes, 'plain'],
      [notes, "it's \\"],
    ] as const) {
      await createRow(t.db, table, { owner });
      const sent = await t.record(async () => {
        expect(await createRow(t.db, table, { owner })).toEqual({
          id: expect.any(Number),
          owner,
          position: 2,
          deletedAt: null,
        });
      });
      expect(sent).toHaveLength(4);
      expect(sent.join()).not.toMatch(/plain|it'/);
    }
  });

  test.each([
    ['ends in a duplicate', '(1, null), (2, null), (2, null)', [1, 2, 3, 4]],
    ['ends in a deleted row', '(1, null), (2, now())', [1, 2]],
    ['starts at 0', '(0, null), (1, null)', [1, 2, 3]],
  ])('repairs a list that %s, also inside a transaction', async (_, rows, expected) => {
    await t.query(`insert into entries (position, deleted_at) values ${rows}`);
    const row = await t.db.transaction((tx) => createRow(tx, entries, {}));
    const live = await t.query('select position from entries where deleted_at is null order by id');
    expect(live.map(({ position }) => position)).toEqual(expected);
    expect(row.position).toBe(expected.at(-1));
  });
});
