import { Validator } from '@seriousme/openapi-schema-validator';
import { sql } from 'drizzle-orm';
import {
  bigint,
  boolean,
  date,
  integer,
  jsonb,
  numeric,
  pgTable,
  text,
  timestamp,
  uuid,
  varchar,
} from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { Hono } from 'hono';
import { validator } from 'hono/validator';
import * as v from 'valibot';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import {
  ConfigError,
  concernIndexes,
  counterColumn,
  createRow,
  defineInput,
  hidden,
  idColumn,
  managed,
  normalized,
  positionColumn,
  secretColumn,
  slugColumn,
  tagsColumn,
  updateRows,
  ValidationError,
} from '../../src/index.js';
import { drizzleMajor, useDatabase } from '../support/database.js';

const posts = pgTable(
  'posts',
  {
    ...idColumn(),
    title: varchar({ length: 20 }).notNull(),
    body: text(),
    kind: text({ enum: ['news', 'essay'] }),
    code: normalized(varchar({ length: 3 }), 'squish'),
    views: integer().notNull().default(5),
    big: bigint({ mode: 'bigint' }),
    price: numeric({ precision: 5, scale: 2 }),
    open: boolean(),
    ref: uuid(),
    day: date(),
    startsAt: timestamp('starts_at', { withTimezone: true }),
    scores: integer().array(),
    extra: jsonb(),
    pin: hidden(text()),
    double: integer().generatedAlwaysAs(sql`views * 2::bigint % 100`),
    ...slugColumn({ from: 'title' }),
    ...positionColumn(),
    ...tagsColumn(),
    ...counterColumn(),
    ...secretColumn(),
  },
  (t) => concernIndexes(t),
);
const t = useDatabase({ posts });

const fields = 'title body kind code views big price open ref day startsAt scores extra slug position tags'.split(' ');
const input = defineInput(posts, { fields });

function faults(read, body) {
  try {
    return { passed: read(body) };
  } catch (error) {
    expect(error).toBeInstanceOf(ValidationError);
    return Object.fromEntries(error.details.map(({ field, message }) => [field, message]));
  }
}

describe('JSON', () => {
  test('only the fields pass, in the types of their columns', async () => {
    const sent = { title: 'Hi', starts_at: '2030-05-01T09:00:00.000Z', big: '9007199254740993', open: 'true' };
    const values = input.create({ ...sent, id: 7, count: 9, secret: 'a'.repeat(64), pin: '1' });
    const read = { title: 'Hi', startsAt: new Date(sent.starts_at), big: 9007199254740993n, open: true };
    expect(values).toStrictEqual(read);
    expect(await createRow(t.db, posts, values)).toMatchObject({ ...read, slug: 'hi', count: 0, secret: null });
  });

  test('absent and null differ', async () => {
    const post = await createRow(t.db, posts, input.create({ title: 'Hi', body: 'Text', open: true, slug: null }));
    const [changed] = await updateRows(t.db, posts, post, input.update({ body: null, slug: null }));
    expect(changed).toMatchObject({ body: null, open: true, slug: 'hi' });
    expect(faults(input.update, { title: null, views: null })).toEqual({ title: 'is required', views: 'is required' });
  });

  test('a managed database takes the values', async () => {
    const db = managed(t.db);
    await db.insert(posts).values(input.create({ title: 'Hi', startsAt: '2030-05-01T09:00Z' }));
    const [post] = await db
      .update(posts)
      .set(input.update({ title: 'Ho', views: '7' }))
      .returning();
    expect(post).toMatchObject({ slug: 'ho', position: 1, views: 7, startsAt: new Date('2030-05-01T09:00Z') });
  });

  test('all faults come at once', () => {
    const body = { body: {}, kind: 'poem', code: 'abcd', views: 2 ** 31, big: 2 ** 53, price: '1000', open: '' };
    const more = { ref: 'x', day: '03/05/2026', startsAt: 5, scores: [1, 'x'] };
    const found = faults(input.create, { ...body, ...more });
    expect(Object.keys(found)).toEqual(['title', ...Object.keys(body), ...Object.keys(more)]);
    expect(found).toMatchObject({ title: 'is required', kind: 'must be one of: news, essay' });
  });

  test('a list has the shape of its column’s type', () => {
    expect(faults(input.update, { scores: [[1], [2]], tags: [['a']] })).toEqual({
      scores: expect.stringContaining('has an item that must be a whole number'),
      tags: 'has an item that must be text',
    });
    expect(faults(input.update, { scores: [1, null] })).toEqual({ scores: 'has an item that is null' });
    const grids = pgTable('grids', { cells: drizzleMajor === 1 ? integer().array('[][]') : integer().array().array() });
    const grid = defineInput(grids, { fields: ['cells'] });
    expect(grid.update({ cells: [[1], ['2']] })).toEqual({ cells: [[1], [2]] });
    expect(faults(grid.update, { cells: [1] })).toEqual({ cells: 'has an item that must be a list' });
  });

  test('an object is a form by its prototype, unless it holds what no form can', () => {
    const bare = (values) => Object.assign(Object.create(null), values);
    expect(input.update(bare({ extra: [1, 2], tags: undefined }))).toStrictEqual({ extra: [1, 2] });
    expect(input.update(bare({ title: 'Hi', tags: undefined }))).toStrictEqual({ title: 'Hi' });
    const fromFastify = Object.assign(Object.create(bare({})), { big: '', tags: 'a' });
    expect(input.update(fromFastify)).toStrictEqual({ big: null, tags: ['a'] });
    expect(input.update({ hasOwnProperty: 'x', extra: 'a' })).toStrictEqual({ extra: 'a' });
  });

  test.each(['\0', '\ud800'])('JSON that PostgreSQL cannot hold is a ValidationError (%#)', async (text) => {
    const write = async () => createRow(t.db, posts, input.create({ title: 'Hi', extra: { text } }));
    await expect(write).rejects.toThrow(ValidationError);
  });

  test('a value has to fit only once it is normalised', async () => {
    expect(await createRow(t.db, posts, input.create({ title: 'Hi', code: ' abc ' }))).toMatchObject({ code: 'abc' });
  });

  test('strict refuses other names, and one field under two names is always refused', () => {
    const strict = defineInput(posts, { fields: ['title'], strict: true });
    expect(faults(strict.update, { id: 1 })).toEqual({ id: 'is not a field. Use: title' });
    expect(faults(input.update, { startsAt: null, starts_at: null })).toEqual({ starts_at: 'is given twice' });
  });

  test('a time without an offset is read in the zone', () => {
    const paris = defineInput(posts, { fields: ['startsAt'], timeZone: 'Europe/Paris' });
    expect(paris.create({ startsAt: '2030-05-01T09:00' }).startsAt).toEqual(new Date('2030-05-01T07:00Z'));
    expect(input.update({ startsAt: '2030-05-01' }).startsAt).toEqual(new Date('2030-05-01T00:00Z'));
  });

  test.each([[null], [undefined], [[]], ['title=a'], [5]])('%j is no body', (body) => {
    expect(faults(input.update, body)).toEqual({ '': 'The body must be an object' });
  });

  test('a body that has not been awaited is a mistake of the program', () => {
    expect(() => input.update(Promise.resolve({}))).toThrow(ConfigError);
    expect(() => input.update(new Request('http://localhost'))).toThrow(ConfigError);
  });

  test('__proto__ is an ordinary name', async () => {
    const body = JSON.parse('{"__proto__":{"title":"x"},"constructor":1,"extra":{"__proto__":{"a":1}}}');
    expect(faults(input.create, body)).toEqual({ title: 'is required' });
    const post = await createRow(t.db, posts, input.create({ ...body, title: 'Hi' }));
    expect(JSON.stringify(post.extra)).toBe('{"__proto__":{"a":1}}');
    const strict = defineInput(posts, { fields: ['extra'], strict: true });
    expect(Object.keys(faults(strict.update, body))).toEqual(['__proto__', 'constructor']);
    expect(input.update(new URLSearchParams('__proto__[title]=x&__proto__=y'))).toStrictEqual({});
  });

  test('size and nesting are limited', () => {
    const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
    expect(input.update({ extra: JSON.parse(nested(32)) })).toHaveProperty('extra');
    for (const body of [{ extra: JSON.parse(nested(33)) }, new URLSearchParams({ extra: nested(3000) })])
      expect(faults(input.update, body)).toEqual({ extra: 'is nested more than 32 deep' });
    const large = { body: 'x'.repeat(600_000), extra: { a: 'x'.repeat(600_000) } };
    expect(() => input.update(large)).toThrow('larger than 1000000 characters');
    expect(defineInput(posts, { fields, maxSize: 2e6 }).update(large)).toEqual(large);
    const names = Object.fromEntries(Array.from({ length: 1001 }, (_, index) => [`n${index}`, '']));
    for (const body of [names, new URLSearchParams(names)]) expect(() => input.update(body)).toThrow('1000 names');
  });

  test('any body is stored or is a ValidationError', async () => {
    const value = fc.oneof(
      fc.jsonValue({ maxDepth: 2 }),
      fc.constantFrom('1', '2026-3-5', 'news', 'a\0', ['a\0'], { a: '\0' }, '\ud800'),
    );
    const body = fc.dictionary(fc.constantFrom(...fields), value, { maxKeys: 2, noNullPrototype: true });
    const stores = async (sent) => createRow(t.db, posts, input.create({ title: 'Hi', ...sent }));
    await fc.assert(
      fc.asyncProperty(body, async (sent) => {
        await stores(sent).catch((error) => expect([409, 422]).toContain(error.status));
      }),
      { seed: 17, numRuns: 80 },
    );
  });
});

describe('forms', () => {
  const sent =
    'title=Hi&body=&kind=&views=&price=+&day=&open=0&open=on&scores[]=1&scores[]=&scores[]=2&tags=&extra={"a":1}';
  const read = {
    title: 'Hi',
    body: '',
    kind: null,
    price: null,
    day: null,
    open: true,
    scores: [1, 2],
    tags: [],
    extra: { a: 1 },
  };

  test('a blank is NULL for anything but text, or the default of a new row', async () => {
    const data = new FormData();
    for (const [name, value] of new URLSearchParams(sent)) data.append(name, value);
    expect(input.create(data)).toStrictEqual(read);
    expect(await createRow(t.db, posts, input.create(new URLSearchParams(sent)))).toMatchObject({ ...read, views: 5 });
    expect(faults(input.update, data)).toEqual({ views: 'is required' });
  });

  test('an unticked box changes nothing, unless a hidden field stands before it', () => {
    expect(input.update(new URLSearchParams(''))).toStrictEqual({});
    expect(input.update(new URLSearchParams('open=0'))).toStrictEqual({ open: false });
  });

  test('a file is no value, and neither is broken JSON', () => {
    const data = new FormData();
    data.append('body', new Blob(['a']));
    data.append('extra', '{');
    expect(faults(input.update, data)).toEqual({ body: 'must be text', extra: 'must be JSON' });
    data.set('extra', new Blob(['{}']));
    expect(faults(input.update, data)).toEqual({ body: 'must be text', extra: 'must be JSON' });
  });

  test("Hono's validator takes an input, for a form too", async () => {
    const app = new Hono().post('/', validator('form', input.create), (c) => c.json(c.req.valid('form')));
    expect(await (await app.request('/', { method: 'POST', body: new URLSearchParams(sent) })).json()).toEqual(read);
  });
});

describe("a field's own schema", () => {
  const own = defineInput(posts, {
    fields: {
      title: z.string().trim().min(2),
      views: z.number().max(10).default(1),
      scores: v.optional(
        v.pipe(
          v.string(),
          v.transform((text) => text.split(',')),
        ),
      ),
      extra: z.object({ a: z.number() }).optional(),
      pin: v.optional(v.picklist(['1'])),
      body: true,
    },
  });

  test('gets the value as read, and its output is used', () => {
    expect(own.create({ title: ' Hi ', scores: '1,2' })).toStrictEqual({ title: 'Hi', views: 1, scores: [1, 2] });
    expect(own.update(new URLSearchParams('views=7'))).toStrictEqual({ views: 7 });
  });

  test('adds its faults, and quotes no hidden value', () => {
    const found = faults(own.create, { views: '11', extra: { a: 'x' }, pin: '4711', body: [] });
    expect(Object.keys(found)).toEqual(['title', 'views', 'extra.a', 'pin', 'body']);
    expect(found).toMatchObject({ title: 'is required', pin: 'is not valid' });
    expect(Object.keys(faults(own.update, { title: 55 }))).toEqual(['title']);
    expect(faults(own.update, { title: 'x'.repeat(21) })).toEqual({ title: 'must be text of at most 20 characters' });
  });

  test('cannot be asynchronous', () => {
    const slow = defineInput(posts, { fields: { title: z.string().refine(async () => true) } });
    expect(() => slow.create({ title: 'Hi' })).toThrow(ConfigError);
  });

  test('each form is a Standard Schema', () => {
    const { validate, version } = own.update['~standard'];
    expect([version, validate({ views: '2' })]).toEqual([1, { value: { views: 2 } }]);
    expect(validate({ extra: {} })).toEqual({ issues: [{ path: ['extra', 'a'], message: expect.any(String) }] });
  });

  test('each form has an OpenAPI schema', async () => {
    expect(own.create.openapi()).toMatchObject({
      properties: { title: { type: 'string', minLength: 2 }, body: { anyOf: [{ type: 'string' }, { type: 'null' }] } },
      required: ['title'],
    });
    expect(own.update.openapi()).not.toHaveProperty('required');
    const schema = input.create.openapi();
    expect([schema.required, schema.properties.title]).toEqual([['title'], { type: 'string', maxLength: 20 }]);
    const post = {
      requestBody: { content: { 'application/json': { schema } } },
      responses: { 201: { description: '' } },
    };
    const document = { openapi: '3.1.0', info: { title: '', version: '1' }, paths: { '/posts': { post } } };
    expect(await new Validator().validate(document)).toEqual({ valid: true });
  });
});

test.each([
  [undefined, /needs fields/],
  [{ fields: [] }, /needs fields/],
  [{ fields: ['titel'] }, /names no column/],
  [{ fields: ['count'] }, /counterColumn/],
  [{ fields: ['secret'] }, /secretColumn/],
  [{ fields: ['double'] }, /made by the database/],
  [{ fields: { title: false } }, /true or a Standard Schema/],
  [{ fields: ['title'], timeZone: 'Mars' }, /timeZone/],
])('%j is a ConfigError', (options, message) => {
  expect(() => defineInput(posts, options)).toThrow(ConfigError);
  expect(() => defineInput(posts, options)).toThrow(message);
});
