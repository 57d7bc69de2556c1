import {
  concernIndexes,
  expiryColumns,
  hidden,
  idColumn,
  normalized,
  positionColumn,
  publishColumns,
  scheduleColumns,
  slugColumn,
  softDeleteColumns,
  sortIndex,
  timestampColumns,
  tokenColumn,
  treeColumn,
  withHooks,
  withParent,
} from 'drizzle-concerns';
import { type AnyPgColumn, bigint, index, integer, pgSchema, text } from 'drizzle-orm/pg-core';
import { z } from 'zod';

/** Everything that the example creates is in this PostgreSQL schema, so it can share a database with your own tables. */
export const SCHEMA_NAME = 'drizzle_concerns_example';

// Not exported, so that drizzle-kit writes no CREATE SCHEMA: the migrator has made it already, for its journal.
const example = pgSchema(SCHEMA_NAME);

/** Countries, and below them their regions. */
export const areas = example.table(
  'areas',
  {
    ...idColumn({ type: 'identity' }),
    /** `PT` for a country, and `PT.14` for a region, as GeoNames writes them. */
    code: text('code').notNull().unique(),
    name: text('name').notNull(),
    ...treeColumn({ type: 'identity', maxDepth: 2 }),
  },
  (t) => concernIndexes(t),
);

export const places = example.table(
  'places',
  {
    ...idColumn({ type: 'identity' }),
    /** What the import knows a place by. One that was added here has none. */
    geonameId: hidden(integer('geoname_id').unique()),
    name: normalized(text('name').notNull(), 'squish'),
    country: normalized(text('country').notNull(), 'whitespace', 'upcase'),
    population: integer('population').notNull(),
    areaId: bigint('area_id', { mode: 'number' }).references(() => areas.id),
    ...slugColumn({ from: 'name' }),
    ...softDeleteColumns({ cascade: (): AnyPgColumn[] => [stops.placeId] }),
    ...timestampColumns(),
  },
  (t) => [...concernIndexes(t), sortIndex(t, 'population'), sortIndex(t, 'name'), index().on(t.areaId)],
);
withParent(places, 'areaId');

withHooks(places, {
  validateCreate: z.object({
    name: z.string().min(1, 'must not be blank').max(200, 'is too long'),
    country: z.string().regex(/^[A-Z]{2}$/, 'must be a code of two letters, such as PT'),
    population: z.int32().min(0, 'must not be negative'),
  }),
});

export const guides = example.table(
  'guides',
  {
    ...idColumn({ type: 'identity' }),
    title: normalized(text('title').notNull(), 'squish'),
    ...slugColumn({ from: 'title' }),
    ...publishColumns({ defaultScope: true }),
    ...timestampColumns(),
  },
  (t) => concernIndexes(t),
);

/** A guide's places, in the order of the visit. */
export const stops = example.table(
  'stops',
  {
    ...idColumn({ type: 'identity' }),
    guideId: bigint('guide_id', { mode: 'number' })
      .notNull()
      .references(() => guides.id),
    placeId: bigint('place_id', { mode: 'number' })
      .notNull()
      .references(() => places.id),
    ...positionColumn({ scope: 'guideId' }),
    ...softDeleteColumns(),
  },
  (t) => [...concernIndexes(t), index().on(t.placeId)],
);

export const offers = example.table(
  'offers',
  {
    ...idColumn({ type: 'identity' }),
    placeId: bigint('place_id', { mode: 'number' })
      .notNull()
      .references(() => places.id),
    title: text('title').notNull(),
    ...tokenColumn({ key: 'code', type: 'custom', alphabet: 'ABCDEFGHJKMNPQRSTUVWXYZ23456789', length: 8 }),
    ...scheduleColumns(),
  },
  (t) => [...concernIndexes(t), index().on(t.placeId)],
);

/** Whoever has a link's token may read its guide, published or not, until the link expires. */
export const shareLinks = example.table(
  'share_links',
  {
    ...idColumn({ type: 'identity' }),
    guideId: bigint('guide_id', { mode: 'number' })
      .notNull()
      .references(() => guides.id),
    ...tokenColumn(),
    ...expiryColumns(),
  },
  (t) => concernIndexes(t),
);

/** A place as the lists show it. */
export type Place = Omit<typeof places.$inferSelect, 'geonameId'>;
export type Guide = typeof guides.$inferSelect;
