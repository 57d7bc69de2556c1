import { drizzle } from 'drizzle-orm/neon-http';
import { expect, test } from 'vitest';
import { managed, ScopeError } from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { bare, steps } from './schema.js';

const t = useDatabase({ bare, steps });

test('a batch with a write that needs its concerns sends nothing', async () => {
  const batches = [];
  const client = Object.assign(() => ({}), {
    query: () => ({}),
    transaction: async (queries) => batches.push(queries) && queries.map(() => ({ rows: [] })),
  });
  const db = managed(drizzle({ client }));
  const own = () => db.insert(bare).values({ id: 1 });
  await expect(db.batch([own(), db.insert(steps).values({ position: 1 })])).rejects.toThrow(ScopeError);
  expect(batches).toEqual([]);
  await db.batch([own(), db.update(steps).set({ name: 'a' })]);
  expect(batches).toHaveLength(1);
});

test('the bulk methods of a driver are refused for rows that need their concerns', async () => {
  const reached = [];
  const method = async (table) => reached.push(table);
  const db = managed(Object.assign(Object.create(t.db), { bulkInsert: method, bulkUpdate: method }));
  await expect(db.bulkInsert(steps, [{ position: 1 }])).rejects.toThrow(/bulkInsert\(\)\. Use insert\(\)/);
  await expect(db.bulkUpdate(steps, [{ id: 1, position: 1 }], { by: steps.id })).rejects.toThrow(/Use updateEach/);
  await db.bulkInsert(bare, [{ id: 1 }]);
  await db.bulkUpdate(steps, [{ id: 1, name: 'a' }], { by: steps.id });
  expect(reached).toEqual([bare, steps]);
});
