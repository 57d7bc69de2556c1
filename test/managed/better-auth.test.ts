import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { useDatabase } from '../support/database.js';

// The recipe is run from the page itself, with the imports of the page's first example.
const page = readFileSync(new URL('../../docs/managed.md', import.meta.url), 'utf8');
const [first, recipe] = [...page.matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);
const folder = new URL(`./.page-${process.pid}/`, import.meta.url);
mkdirSync(folder, { recursive: true });
writeFileSync(new URL('recipe.ts', folder), [...first.match(/^import .*/gm), recipe].join('\n'));
const { createAuth, ...schema } = await import(new URL('recipe.ts', folder).href).finally(() =>
  rmSync(folder, { recursive: true }),
);

const t = useDatabase(schema);

test('better-auth signs up, renames and deletes a user with a slug, audit and soft delete', async () => {
  const { api } = createAuth(t.db, { baseURL: 'http://localhost', secret: 'kP3v9Qz1Xw7Lm2Rt8Yb5Nc4Hd6Jf0GsA' });
  const body = { name: 'Kit Marlowe', email: 'kit@example.com', password: 'a long password' };
  const users = () => t.db.select().from(schema.user).orderBy(schema.user.createdAt);

  const signedUp = await api.signUpEmail({ body, returnHeaders: true });
  const headers = new Headers({ cookie: signedUp.headers.get('set-cookie').split(';')[0] });
  expect(await users()).toMatchObject([{ id: signedUp.response.user.id, slug: 'kit-marlowe' }]);

  await api.updateUser({ body: { name: 'Kit Carson' }, headers });
  expect(await users()).toMatchObject([{ slug: 'kit-carson', deletedAt: null }]);

  await api.deleteUser({ body: {}, headers });
  expect(await users()).toMatchObject([{ slug: 'kit-carson', deletedAt: expect.any(Date) }]);
  expect(await api.getSession({ headers })).toBeNull();

  await api.signUpEmail({ body: { ...body, name: 'Kit Carson' } });
  expect((await users()).map(({ slug }) => slug)).toEqual(['kit-carson', 'kit-carson-2']);
  const log = await t.db.select().from(schema.auditLog).orderBy(schema.auditLog.id);
  expect(log.map(({ event }) => event)).toEqual(['create', 'update', 'softDelete', 'create']);
});
