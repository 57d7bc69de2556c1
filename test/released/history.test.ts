import { readFileSync } from 'node:fs';
import { beforeEach, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { tablesWith } from '../support/dump.js';
import * as schema from './schema.js';

const { items } = schema;
const fox = { id: 1 };
const t = useDatabase(schema, { migrate: false, reset: false });
const app = () => c.scoped(t.db, { tenant: 'a', actor: 'sam' });
beforeEach(() => {
  const dump = readFileSync(new URL('written/dump.sql', import.meta.url), 'utf8');
  return t.query(`drop schema public cascade; create schema public; ${dump}`);
});

test('the feed reads the entries that the release wrote, and a revert goes back to them', async () => {
  const { rows } = await c.auditFeed(app(), items, '?direction=asc', { target: fox });
  expect(rows).toEqual(await c.auditTrail(app(), items, fox));
  await expect(c.revertTo(app(), items, fox, rows[0])).rejects.toThrow(/^Cannot revert: pin is hidden[^;]*$/);
  const [reverted] = await c.revertTo(app(), items, fox, rows[0], { except: ['pin'] });
  expect(reverted).toMatchObject({ title: rows[0].changes.title.to, slug: 'red-fox', publishedAt: null });
  expect(await c.checkDatabase(t.db, schema)).toEqual([]);
});

async function destroy() {
  await t.query('delete from notes');
  await c.hardDelete(app(), items, fox, { erase: true });
}

test.each([
  ['eraseRows', () => c.eraseRows(app(), items, fox, { title: 'Gone' })],
  ['hardDelete', destroy],
])('%s leaves nothing of the titles that the release stored', async (_, erase) => {
  // Another tenant has a row with the first title.
  await t.query(`update items set title = 'Owl', slug = 'owl' where tenant_id = 'b' and slug = 'red-fox';
    delete from audit_log where tenant = 'b'; delete from slug_history where tenant = 'b'`);
  expect(await tablesWith(t, 'fox')).toEqual(['audit_log', 'items', 'slug_history']);
  await erase();
  expect(await tablesWith(t, 'fox')).toEqual([]);
});
