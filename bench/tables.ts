import {
  concernIndexes,
  expiryColumns,
  idColumn,
  positionColumn,
  publishColumns,
  rankColumn,
  slugColumn,
  softDeleteColumns,
  sortIndex,
  timestampColumns,
} from 'drizzle-concerns';
import { integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';

const id = () => idColumn({ type: 'identity' });

const postsNamed = (name: string) =>
  pgTable(
    name,
    {
      ...id(),
      title: text('title').notNull(),
      ...slugColumn({ from: 'title' }),
      ...publishColumns({ defaultScope: true }),
      ...expiryColumns(),
      ...softDeleteColumns(),
      ...timestampColumns(),
    },
    (t) => concernIndexes(t),
  );

export const posts = postsNamed('posts');

/** The same columns, for the cases that change rows. */
export const drafts = postsNamed('drafts');

export const places = pgTable(
  'places',
  {
    ...id(),
    name: text('name').notNull(),
    country: text('country').notNull(),
    population: integer('population').notNull(),
    ...slugColumn({ from: 'name' }),
    ...timestampColumns(),
  },
  (t) => concernIndexes(t),
);

/** Places as a feed delivers them, each with a code of its own. */
export const syncedPlaces = pgTable(
  'synced_places',
  {
    ...id(),
    code: integer('code').notNull().unique(),
    name: text('name').notNull(),
    country: text('country').notNull(),
    population: integer('population').notNull(),
    ...slugColumn({ from: 'name' }),
    ...timestampColumns(),
  },
  (t) => concernIndexes(t),
);

export const steps = pgTable(
  'steps',
  { ...id(), list: integer('list').notNull(), ...positionColumn({ scope: 'list' }) },
  (t) => concernIndexes(t),
);

export const cards = pgTable(
  'cards',
  { ...id(), list: integer('list').notNull(), ...rankColumn({ scope: 'list' }) },
  (t) => concernIndexes(t),
);

export const tasks = pgTable(
  'tasks',
  {
    ...id(),
    title: text('title').notNull(),
    stage: integer('stage').notNull(),
    score: integer('score').notNull(),
    dueAt: timestamp('due_at', { withTimezone: true }),
    ...timestampColumns(),
  },
  (t) => [sortIndex(t, 'score'), sortIndex(t, ['-stage', 'score']), sortIndex(t, 'dueAt'), sortIndex(t, 'createdAt')],
);

export const sessions = pgTable(
  'sessions',
  { ...id(), data: text('data').notNull(), ...expiryColumns(), ...softDeleteColumns() },
  (t) => concernIndexes(t),
);
