// The relations on Drizzle 0.45. relations.v1.ts has the same for 1.0.
import { relations } from 'drizzle-orm';
import { guides, places, stops } from './schema.js';

const ofGuides = relations(guides, ({ many }) => ({ stops: many(stops) }));

const ofStops = relations(stops, ({ one }) => ({
  guide: one(guides, { fields: [stops.guideId], references: [guides.id] }),
  place: one(places, { fields: [stops.placeId], references: [places.id] }),
}));

/** What `drizzle()` needs to know of them. */
export const config = { schema: { guides, places, stops, ofGuides, ofStops } };

export type Relations = typeof config.schema;
