import { eq, type SQL } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import type { Request as ExpressRequest } from 'express';
import { expectTypeOf, test } from 'vitest';
import { defineFilters, type Filters, hidden, isPublished, publishColumns } from '../../src/index.js';

const posts = pgTable('posts', { title: text(), views: integer(), pin: hidden(text()), ...publishColumns() });
const plain = pgTable('plain', { title: text() });

test('a filter function takes every form of parameters', () => {
  const filter = defineFilters(posts, {
    title: true,
    views: { operators: ['gte', 'in'] },
    published: { scope: isPublished },
    q: {
      with(value, t) {
        expectTypeOf(value).toEqualTypeOf<string>();
        expectTypeOf(t).toEqualTypeOf<typeof posts>();
        return eq(t.title, value);
      },
    },
  });
  interface Typed {
    title?: string;
  }
  expectTypeOf(filter('a=1')).toEqualTypeOf<SQL | undefined>();
  filter(new Request('https://example.com'));
  filter({} as ExpressRequest['query']);
  filter({} as Typed);
  // @ts-expect-error Next.js's searchParams must be awaited
  filter(Promise.resolve({ title: 'a' }));
});

test('filters can be declared apart', () => {
  const filters = { title: true, live: { scope: (t) => isPublished(t) } } satisfies Filters<typeof posts>;
  defineFilters(posts, filters);
});

test('mistakes do not compile', () => {
  // @ts-expect-error no such column
  defineFilters(posts, { titel: true });
  // @ts-expect-error a hidden column
  defineFilters(posts, { pin: true });
  // @ts-expect-error no such operator
  defineFilters(posts, { views: { operators: ['over'] } });
  // @ts-expect-error scope beside with
  defineFilters(posts, { q: { scope: isPublished, with: () => undefined } });
  // @ts-expect-error the table lacks the concern
  defineFilters(plain, { published: { scope: isPublished } });
});
