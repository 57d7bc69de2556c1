import { eq } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import {
  createRow,
  createRows,
  encrypted,
  findOrCreateRow,
  idColumn,
  rotateKeys,
  updateRows,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const [OLD, NEW] = [1, 2].map((byte) => Buffer.alloc(32, byte).toString('base64')) as [string, string];

/** The table as a process with these keys has it. */
function notesWith(...ring: string[]) {
  const keys = () => ring;
  return pgTable('notes', {
    ...idColumn({ type: 'identity' }),
    turn: integer('turn'),
    body: encrypted(text('body'), { keys }),
    email: encrypted(text('email'), { keys, lookup: true }).unique(),
  });
}
const [before, during, after] = [notesWith(OLD), notesWith(NEW, OLD), notesWith(NEW)];

describeServer('encryption', () => {
  const t = useServer({ before });
  beforeEach(() =>
    createRows(
      t.db,
      before,
      Array.from({ length: 100 }, (_, n) => ({ body: 'first', email: `${n}` })),
    ),
  );

  test.each([
    ['the old key', before],
    ['the new key', during],
  ])('a write under %s that a rotation waits for is kept', async (_, table) => {
    await whileHeld(
      t,
      (tx) => tx.update(table).set({ body: 'second' }).where(eq(table.id, 50)),
      () => rotateKeys(t.db, during),
    );
    const rows = await t.db.select().from(after);
    expect(rows.filter(({ body }) => body !== 'first')).toMatchObject([{ id: 50, body: 'second' }]);
  });

  test('rotations beside writers do each row once', async () => {
    const results = await race<unknown>(16, (n) =>
      n < 4
        ? rotateKeys(t.db, during, { batchSize: 7 })
        : updateRows(t.db, during, { id: n * 6 }, { body: `${n * 6}`, turn: 1 }),
    );
    expect((results.slice(0, 4) as number[]).reduce((sum, done) => sum + done)).toBe(100);
    const rows = await t.db.select().from(after);
    expect(rows.filter(({ id, turn, body }) => body !== (turn ? `${id}` : 'first'))).toEqual([]);
  });

  test('of 16 calls for a value under the old key, none creates a row', async () => {
    const { id } = await createRow(t.db, before, { email: 'kit' });
    const results = await race(16, () => findOrCreateRow(t.db, during, { email: 'kit' }, { on: 'email' }));
    expect(new Set(results.map(({ row }) => row.id))).toEqual(new Set([id]));
  });
});
