// An INSERT that locks another row must do so before it stores its own, or the holder could wait for that in turn.
import { eq } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  ConflictError,
  counterColumn,
  createRow,
  moveToBottom,
  positionColumn,
  softDeleteColumns,
  withCounter,
} from '../../src/index.js';
import { describeServer, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const named = () => ({ id: integer('id').primaryKey(), name: text('name').unique() });
const threads = pgTable('threads', { ...named(), ...counterColumn() });
const answers = pgTable('answers', { ...named(), threadId: integer('thread_id').references(() => threads.id) });
withCounter(answers, 'threadId', threads.count);
const entries = pgTable('entries', { ...named(), ...positionColumn() });

describeServer('a create that waits within its INSERT', () => {
  const t = useServer({ threads, answers, entries });
  const inserts = (): string[] => t.statements.filter((text) => /^with .* insert into/s.test(text));

  test('for its parent does not hold its unique values meanwhile', async () => {
    await t.db.insert(threads).values({ id: 1 });
    const refused = whileHeld(
      t,
      (tx) => createRow(tx, answers, { id: 1, threadId: 1 }),
      () => createRow(t.db, answers, { id: 2, threadId: 1, name: 'taken' }),
      (tx) => createRow(tx, answers, { id: 3, threadId: 1, name: 'taken' }),
    );
    await expect(refused).rejects.toThrow(ConflictError);
    expect(inserts()).toHaveLength(3);
    expect(await t.db.select().from(threads)).toMatchObject([{ count: 2 }]);
  });

  test('for its parent lets the holder change that parent’s unique column', async () => {
    await t.db.insert(threads).values({ id: 1 });
    await whileHeld(
      t,
      (tx) => createRow(tx, answers, { id: 1, threadId: 1 }),
      () => createRow(t.db, answers, { id: 2, threadId: 1 }),
      (tx) => tx.update(threads).set({ name: 'renamed' }),
    );
    expect(inserts()).toHaveLength(2);
    expect(await t.db.select().from(threads)).toEqual([{ id: 1, name: 'renamed', count: 2 }]);
  });

  test('for the last row of its list does not hold its unique values meanwhile', async () => {
    await t.db.insert(entries).values({ id: 1, position: 1 });
    const rename = (name) => (tx) => tx.update(entries).set({ name }).where(eq(entries.id, 1));
    const create = () => createRow(t.db, entries, { id: 2, name: 'taken' });
    await expect(whileHeld(t, rename('first'), create, rename('taken'))).rejects.toThrow(ConflictError);
    expect(inserts()).toHaveLength(1);
  });
});

const quiet = pgTable('quiet', { ...named(), ...positionColumn(), ...softDeleteColumns() });

describeServer('a list whose trigger skips the rewrite of its last row', () => {
  const after =
    'create trigger skip before update on quiet for each row execute function suppress_redundant_updates_trigger()';
  const t = useServer({ quiet }, { after });

  test('takes an append in one INSERT, and is repaired where it ends in a deleted row', async () => {
    await t.db.insert(quiet).values({ id: 1, position: 1 });
    expect(await t.record(() => createRow(t.db, quiet, { id: 2 }))).toHaveLength(4);
    await t.db.update(quiet).set({ deletedAt: new Date() }).where(eq(quiet.id, 2));
    expect(await createRow(t.db, quiet, { id: 3 })).toMatchObject({ position: 2 });
  });

  test.each([
    ['an append', (tx) => createRow(tx, quiet, { id: 5 })],
    ['a move to the end', (tx) => moveToBottom(tx, quiet, { id: 1 })],
  ])('refuses %s on a snapshot that has missed a row', async (_, write) => {
    await t.db.insert(quiet).values([1, 2, 3].map((id) => ({ id, position: id })));
    const stale = t.db.transaction(
      async (tx) => {
        await tx.select().from(quiet);
        await createRow(t.db, quiet, { id: 4 });
        await write(tx);
      },
      { isolationLevel: 'repeatable read' },
    );
    await expect(stale).rejects.toMatchObject({ cause: { code: '40001' } });
  });
});
