import { findTree, treeColumn } from 'drizzle-concerns';
import { bigint, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';

const nodes = pgTable('nodes', {
  id: bigint('id', { mode: 'bigint' }).primaryKey(),
  ...treeColumn({ type: 'identity' }),
});

const t = useDatabase({ nodes });

test('findTree nests rows whose key is read as a bigint, and whose parent as a number', async () => {
  await t.query('insert into nodes values (1, null), (2, 1), (3, 2)');
  const two = { id: 2n, parentId: 1, children: [{ id: 3n, parentId: 2, children: [] }] };
  expect(await findTree(t.db, nodes)).toEqual([{ id: 1n, parentId: null, children: [two] }]);
  expect(await findTree(t.db, nodes, { root: { id: 2n } })).toEqual([two]);
});
