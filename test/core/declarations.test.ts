import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  auditTable,
  ConfigError,
  counterColumn,
  createRow,
  defineConcern,
  idColumn,
  recount,
  withAudit,
  withCounter,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

// Each call stands for one more load of the table's module.
const loadPosts = () => pgTable('posts', { id: integer().primaryKey(), code: integer().unique(), ...counterColumn() });
const loadComments = (posts) =>
  pgTable('comments', { ...idColumn(), body: text(), postCode: integer().references(() => posts.code) });

const stored = loadPosts();
const fixture = useDatabase({ posts: stored, comments: loadComments(stored), log: auditTable() });

test('hooks of one name replace each other in their place, and others add up', async () => {
  const posts = loadPosts();
  const calls = [];
  const spy = (text) => () => calls.push(text);
  withHooks(posts, { beforeCreate: spy('dropped'), afterCreate: spy('old') }, { name: 'search' });
  withHooks(posts, { afterCreate: spy('unnamed') });
  withHooks(posts, { afterCreate: spy('unnamed') });
  withHooks(posts, { afterCreate: spy('new') }, { name: 'search' });
  expect(() => withHooks(posts, { afterCreate: spy('refused'), afterLunch() {} }, { name: 'search' })).toThrow(
    ConfigError,
  );
  for (const options of ['search', { name: '' }, { name: 1 }, { nmae: 'search' }])
    expect(() => withHooks(posts, { afterCreate: spy('refused') }, options)).toThrow(ConfigError);
  await createRow(fixture.db, posts, { id: 1 });
  expect(calls).toEqual(['new', 'unnamed', 'unnamed']);
});

test('withAudit twice is once, and a refused one leaves the table as it was', async () => {
  const posts = loadPosts();
  expect(() => withAudit(posts, auditTable(), { only: ['nope'] })).toThrow('posts: withAudit({ only: "nope" })');
  withAudit(posts, auditTable(), { only: ['code'] });
  withAudit(posts, auditTable(), { only: ['code'] });
  expect(() => withAudit(posts, auditTable(), { only: ['id'] })).toThrow(ConfigError);
  await createRow(fixture.db, posts, { id: 1, code: 7 });
  const entries = await fixture.db.select().from(auditTable());
  expect(entries.map(({ changes }) => Object.keys(changes))).toEqual([['code']]);
});

test.each(['neither', 'parent', 'child'])('withCounter twice is once, with %s loaded again', async (reloaded) => {
  let posts = loadPosts();
  let comments = loadComments(posts);
  expect(() => withCounter(comments, 'nope', posts.count)).toThrow(ConfigError);
  withCounter(comments, 'postCode', posts.count);
  if (reloaded === 'parent') posts = loadPosts();
  if (reloaded === 'child') comments = loadComments(posts);
  withCounter(comments, 'postCode', posts.count);

  const post = await createRow(fixture.db, posts, { id: 1, code: 7 });
  await createRow(fixture.db, comments, { postCode: 7 });
  expect(await fixture.db.select().from(posts)).toEqual([{ id: 1, code: 7, count: 1 }]);
  expect(await recount(fixture.db, posts, post)).toEqual([]);
});

test('attach tells a repeated declaration from another one', () => {
  const define = () => defineConcern({ name: 'watch', multiple: true, options: { keys: [], notify: undefined } });
  const [watching, posts] = [define(), loadPosts()];
  const notifier = (channel) => () => channel;
  for (const keys of [['id'], ['id'], ['id', 'code']]) watching.attach(posts, { keys });
  expect(watching.allOn(posts)).toHaveLength(2);

  const declare = (concern) => ['a', 'b'].map((channel) => concern.attach(posts, { notify: notifier(channel) }));
  declare(watching);
  expect(watching.allOn(posts)).toHaveLength(4);
  declare(define());
  expect(watching.allOn(posts)).toHaveLength(4);
});
