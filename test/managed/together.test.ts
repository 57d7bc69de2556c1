import { eq, inArray } from 'drizzle-orm';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { defineTables } from '../together/schema.js';

const schema = defineTables('position');
const { folders, items, notes } = schema;
let committed = [];
c.withHooks(notes, { afterCreate: ({ rows, afterCommit }) => afterCommit(() => committed.push(rows.length)) });
const t = useDatabase(schema);
const app = () => c.managed(t.db, { tenant: 'acme', actor: 'kit' });

test('a table with every concern takes inserts, a whole row, an upsert of a whole row and a delete', async () => {
  const db = app();
  const [folder] = await db.insert(folders).values({}).returning();
  const rows = Array.from({ length: 40 }, () => ({ folderId: folder.id, title: 'Same' }));
  expect((await db.insert(items).values(rows).returning()).at(-1)).toMatchObject({ position: 40, number: 'N-040' });
  await db.insert(notes).values({ itemId: 2 });

  const [row] = await db.select().from(items).where(eq(items.id, 2));
  const [updated] = await db
    .update(items)
    .set({ ...row, title: 'Lisbon' })
    .where(eq(items.id, 2))
    .returning();
  expect(updated).toEqual({
    ...row,
    title: 'Lisbon',
    version: row.version + 1,
    search: expect.stringMatching(/lisbon/),
  });
  const upsert = db.insert(items).values({ id: 2, title: 'x' }).onConflictDoUpdate({ target: items.id, set: row });
  expect(await upsert.returning()).toEqual([{ ...row, version: row.version + 2 }]);

  const firstTen = db.select({ id: items.id }).from(items).limit(10);
  const siblings = db.$count(items, eq(items.title, 'Same'));
  const deleted = await db.delete(items).where(inArray(items.id, firstTen)).returning({ siblings });
  expect(deleted).toEqual(Array(10).fill({ siblings: 30 }));
  expect(await db.select({ count: folders.itemsCount }).from(folders)).toEqual([{ count: 30 }]);
  expect(await db.$count(notes)).toBe(0);
});

test("afterCommit waits for a managed transaction's commit, and forgets a savepoint that was rolled back", async () => {
  committed = [];
  await app().transaction(async (tx) => {
    await tx.insert(notes).values({});
    const undone = tx.transaction(async (inner) => {
      await inner.insert(notes).values([{}, {}]);
      throw new Error('undo');
    });
    await expect(undone).rejects.toThrow('undo');
    expect(committed).toEqual([]);
  });
  expect(committed).toEqual([1]);
});
