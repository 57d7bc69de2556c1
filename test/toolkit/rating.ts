import { defineConcern, defineVerb } from 'drizzle-concerns/toolkit';
import { sql } from 'drizzle-orm';
import { integer } from 'drizzle-orm/pg-core';

export const rating = defineConcern({
  name: 'rating',
  label: 'ratingColumn',
  multiple: true,
  events: ['rate', 'bump', 'unrate'],
  columns: () => ({ stars: integer() }),
});

export const rate = defineVerb(rating, {
  event: 'rate',
  keyed: true,
  takes: 2,
  change: ({ keys }, stars: number, outOf: number) => ({ set: { [keys.stars]: (5 * stars) / outOf } }),
});

export const bump = defineVerb(rating, {
  event: 'bump',
  keyed: true,
  change: ({ columns, keys }, { by = 1 }: { by?: number }) => ({
    set: { [keys.stars]: sql`${columns.stars} + ${by}` },
    where: sql`${columns.stars} < 5`,
  }),
  values: ({ columns, keys }, { by = 1 }) => ({ set: { [keys.stars]: sql`least(${columns.stars} + ${by}, 5)` } }),
});

export const unrate = defineVerb(rating, { event: 'unrate', change: ({ keys }) => ({ set: { [keys.stars]: null } }) });
