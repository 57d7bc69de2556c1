import { customType, integer, jsonb, pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';

interface Linked {
  name: string;
  self?: Linked[];
}

const keys = () => [Buffer.alloc(32).toString('base64')];
const byName = customType<{ data: Linked }>({ dataType: () => 'text', toDriver: ({ name }) => name });
const documents = pgTable('documents', {
  id: integer('id').primaryKey(),
  data: jsonb('data'),
  sealed: c.encrypted(jsonb('sealed'), { keys }),
  owner: byName('owner'),
});
const t = useDatabase({ documents });

function circular(): Linked {
  const value: Linked = { name: 'a' };
  value.self = [value, value];
  return value;
}

const nested = (levels: number): unknown => Array.from({ length: levels }).reduce((inner) => ({ inner }), 1);

test.each([
  ['a circle', circular],
  ['a bigint inside', () => ({ list: [1n] })],
  ['more levels than JSON.stringify takes', () => nested(100_000)],
])('a JSON value with %s is a ValidationError', async (_, make) => {
  for (const field of ['data', 'sealed']) {
    const row = { id: 1, [field]: make() };
    for (const write of [
      () => c.createRow(t.db, documents, row),
      () => c.createRows(t.db, documents, [{ id: 2 }, row]),
      () => c.updateRows(t.db, documents, { id: 1 }, row),
      () => c.updateEach(t.db, documents, [row]),
      () => c.upsertRows(t.db, documents, [row], { on: 'id' }),
    ]) {
      const error = await write().catch((thrown) => thrown);
      expect(error).toBeInstanceOf(c.ValidationError);
      expect(error.details).toEqual([{ field, message: 'must be JSON' }]);
    }
  }
  expect(t.statements).toEqual([]);
});

test('a deep value is stored, and so is a circle that toJSON or toDriver leaves out', async () => {
  await c.createRows(t.db, documents, [
    { id: 1, data: nested(200) },
    { id: 2, data: { ...circular(), toJSON: () => ['a'] } },
    { id: 3, owner: circular() },
  ]);
  expect(await t.query('select data, owner from documents order by id')).toEqual([
    { data: nested(200), owner: null },
    { data: ['a'], owner: null },
    { data: null, owner: 'a' },
  ]);
});
