import {
  concernIndexes,
  idColumn,
  normalized,
  publishColumns,
  rankColumn,
  slugColumn,
  softDeleteColumns,
  timestampColumns,
} from 'drizzle-concerns';
import { pgTable, text } from 'drizzle-orm/pg-core';

// Ids, slugs and ranks each load a dependency that is published as ESM only.
export const cards = pgTable(
  'cards',
  {
    ...idColumn(),
    title: normalized(text('title').notNull(), 'squish'),
    ...slugColumn({ from: 'title' }),
    ...rankColumn(),
    ...publishColumns(),
    ...softDeleteColumns(),
    ...timestampColumns(),
  },
  (t) => concernIndexes(t),
);
