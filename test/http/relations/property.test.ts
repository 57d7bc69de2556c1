import fc from 'fast-check';
import { expect, test } from 'vitest';
import { defineList, scoped } from '../../../src/index.js';
import { posts, tables, useBlog, walk } from './schema.js';

const t = useBlog();

const key = fc.integer({ min: 1, max: 5 });
const word = fc.constantFrom('a', 'b', 'c');
const reference = fc.option(key, { freq: 10 });
const row = fc.record({
  name: word,
  title: word,
  stars: key,
  firmId: reference,
  authorId: reference,
  postId: reference,
  userId: reference,
  password: fc.constant('SECRET'),
  apiKey: fc.constant('SECRET'),
  tenantId: fc.constantFrom('a', 'a', 'a', 'b'),
  deletedAt: fc.constantFrom(null, null, null, new Date(0)),
});
const NAMES = ['firms', 'users', 'posts', 'comments'];
const data = fc.record(Object.fromEntries(NAMES.map((name) => [name, fc.array(row, { minLength: 5, maxLength: 5 })])));

/** Each relation: its table, the parent's column, its own, and whether it has many rows. */
const RELATIONS = {
  author: ['users', 'authorId', 'id'],
  user: ['users', 'userId', 'id'],
  firm: ['firms', 'firmId', 'id'],
  posts: ['posts', 'id', 'authorId', true],
  comments: ['comments', 'id', 'postId', true],
};
const LIMIT = 2;
const author = { include: { firm: true, posts: { limit: LIMIT } } };
const include = { author, comments: { limit: LIMIT, include: { user: author } } };
const PATHS = ['author', 'author.firm', 'author.posts', 'comments', 'comments.user.firm', 'comments.user.posts'];
const FILTERS = ['author.name', 'author.firm.name', 'author.posts.title', 'comments.user.firm.name'];
const SORTS = ['title', 'author.name', 'author.firm.name'];

const lists = ['offset', 'cursor'].map((type) =>
  defineList(posts, {
    include,
    filters: Object.fromEntries(FILTERS.map((path) => [path, true])),
    sort: { fields: SORTS },
    pagination: { type },
  }),
);
const request = fc.record({
  list: fc.constantFrom(...lists),
  tenant: fc.constantFrom('a', undefined),
  paths: fc.subarray(PATHS, { minLength: 1 }),
  filter: fc.option(fc.constantFrom(...FILTERS), { freq: 2 }),
  sort: fc.constantFrom(...SORTS),
  descending: fc.boolean(),
});

/** The same request in memory, where the hidden rows and columns do not exist. */
function expectedFor(stored, { tenant, paths, filter, sort, descending }) {
  const rowsOf = (name) =>
    stored[name]
      .filter((own) => !own.deletedAt && (!tenant || (own.tenantId ?? tenant) === tenant))
      .map(({ password: _, apiKey: __, ...shown }) => shown);
  const follow = (parent, name) => {
    const [table, from, to] = RELATIONS[name];
    return rowsOf(table).filter((own) => own[to] === parent[from]);
  };
  const valuesAt = (own, [name, ...rest]) =>
    rest.length ? follow(own, name).flatMap((next) => valuesAt(next, rest)) : [own[name]];
  const shape = (own, prefix) => {
    const names = Object.keys(RELATIONS).filter((name) =>
      paths.some((path) => `${path}.`.startsWith(`${prefix}${name}.`)),
    );
    const related = names.map((name) => {
      const found = follow(own, name).map((next) => shape(next, `${prefix}${name}.`));
      return [name, RELATIONS[name][3] ? found.slice(0, LIMIT) : (found[0] ?? null)];
    });
    return { ...own, ...Object.fromEntries(related) };
  };
  // NULL sorts after every word.
  const rank = (own) => `${valuesAt(own, sort.split('.'))[0] ?? 'z'}${own.id}`;
  return rowsOf('posts')
    .filter((own) => !filter || valuesAt(own, filter.split('.')).some((value) => value !== 'c'))
    .sort((a, b) => (rank(a) < rank(b) === descending ? 1 : -1))
    .map((own) => shape(own, ''));
}

test('a list shows, filters and sorts as if hidden rows and columns did not exist, at every depth', async () => {
  const property = fc.asyncProperty(
    data,
    fc.array(request, { minLength: 4, maxLength: 4 }),
    async (drawn, requests) => {
      const stored = {};
      for (const name of NAMES) {
        const table = tables[name];
        const own = drawn[name].map((values, at) =>
          Object.entries({ ...values, id: at + 1 }).filter(([field]) => field in table),
        );
        await t.db.delete(table);
        stored[name] = await t.db.insert(table).values(own.map(Object.fromEntries)).returning();
      }
      for (const asked of requests) {
        const { list, tenant, paths, filter, sort, descending } = asked;
        const params = {
          include: paths.join(),
          sort: `${descending ? '-' : ''}${sort}`,
          ...(filter && { [filter]: ['a', 'b'] }),
        };
        const rows = await walk((page) => list(tenant ? scoped(t.db, { tenant }) : t.db, page), params);
        expect(rows).toEqual(expectedFor(stored, asked));
      }
    },
  );
  await fc.assert(property, { seed: 16, numRuns: 20 });
});
