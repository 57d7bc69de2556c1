import type { StandardSchemaV1 } from '@standard-schema/spec';
import { sql } from 'drizzle-orm';
import type { NodePgDatabase } from 'drizzle-orm/node-postgres';
import { integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import { Hono } from 'hono';
import { hc } from 'hono/client';
import { validator } from 'hono/validator';
import { expectTypeOf, test } from 'vitest';
import { z } from 'zod';
import * as c from '../../src/index.js';

declare const db: c.Database;
declare const pg: NodePgDatabase;

const posts = pgTable('posts', {
  ...c.idColumn(),
  title: text().notNull(),
  views: integer().notNull().default(0),
  at: timestamp(),
  double: integer().generatedAlwaysAs(sql`2`),
  notes: c.hidden(text()),
  ...c.slugColumn({ from: 'title' }),
  ...c.counterColumn(),
  ...c.secretColumn(),
  ...c.versionColumn(),
});
type Post = typeof posts.$inferSelect;

const input = c.defineInput(posts, { fields: ['title', 'views', 'at', 'slug'] });

test('an input gives its fields, for the helpers', () => {
  const values = input.create({});
  expectTypeOf<keyof typeof values>().toEqualTypeOf<'title' | 'views' | 'at' | 'slug'>();
  expectTypeOf(values.title).toEqualTypeOf<string>();
  expectTypeOf(values.at).toEqualTypeOf<Date | null | undefined>();
  expectTypeOf(input.update({}).title).toEqualTypeOf<string | undefined>();
  c.createRow(db, posts, values);
  c.managed(pg).insert(posts).values(values);
  c.managed(pg).update(posts).set(input.update({}));
  c.updateRows(db, posts, c.ifMatch(posts, { id: 'a' }, null), input.update({}));
  // @ts-expect-error: no field gives the title.
  c.createRow(db, posts, c.defineInput(posts, { fields: ['views'] }).create({}));
});

test('a field is a column that a request may set, and its schema has to suit it', () => {
  const own = c.defineInput(posts, { fields: { title: z.string(), views: z.string().transform(Number), at: true } });
  expectTypeOf(own.create({}).views).toEqualTypeOf<number | undefined>();
  expectTypeOf<StandardSchemaV1.InferInput<typeof own.create>['views']>().toEqualTypeOf<string | undefined>();
  // @ts-expect-error
  c.defineInput(posts, { fields: ['titel'] });
  // @ts-expect-error
  c.defineInput(posts, { fields: ['count'] });
  // @ts-expect-error
  c.defineInput(posts, { fields: ['double'] });
  // @ts-expect-error
  c.defineInput(posts, { fields: { title: true, secret: true } });
  // @ts-expect-error
  c.defineInput(posts, { fields: { title: z.number() } });
});

test("each form is a Standard Schema, and Hono's client knows the data", async () => {
  expectTypeOf(input.create).toExtend<StandardSchemaV1>();
  expectTypeOf<StandardSchemaV1.InferInput<typeof input.create>['at']>().toEqualTypeOf<string | null | undefined>();
  const app = new Hono().post('/posts', validator('json', input.create), async (context) =>
    context.json(c.successBody(c.publicRow(posts, await c.createRow(db, posts, context.req.valid('json')))), 201),
  );
  const { data } = await (await hc<typeof app>('').posts.$post({ json: { title: 'a' } })).json();
  expectTypeOf(data.at).toEqualTypeOf<string | null>();
  expectTypeOf(data).not.toHaveProperty('notes');
  expectTypeOf(data).not.toHaveProperty('secret');
});

test('required takes undefined out of what a finder gives', async () => {
  const required = { required: true } as const;
  expectTypeOf(await c.findRow(db, posts, 'a')).toEqualTypeOf<Post | undefined>();
  expectTypeOf(await c.findRow(db, posts, 'a', { required: Math.random() > 1 })).toEqualTypeOf<Post | undefined>();
  expectTypeOf(await c.findRow(db, posts, 'a', { required: true })).toEqualTypeOf<Post>();
  expectTypeOf(await c.findBySlug(db, posts, 'a', { required: true })).toEqualTypeOf<Post>();
  expectTypeOf(await c.findBySlugOrId(db, posts, 'a', required)).toEqualTypeOf<Post>();
  expectTypeOf((await c.resolveSlug(db, posts, 'a', required)).row).toEqualTypeOf<Post>();
  expectTypeOf(await c.findBySecret(db, posts, 'a', required)).toEqualTypeOf<Post>();
  expectTypeOf(await c.consumeSecret(db, posts, 'a', required)).toEqualTypeOf<Post>();
  // @ts-expect-error: without the option, the row may be missing.
  const _: Post = await c.findRow(db, posts, 'a');
  // @ts-expect-error
  c.publicRow(posts, [] as Post[]);
});
