// On Drizzle 1.0, this takes the place of relations.ts.
import { defineRelations } from 'drizzle-orm';
import { guides, places, stops } from './schema.js';

const relations = defineRelations({ guides, places, stops }, (r) => ({
  guides: { stops: r.many.stops({ from: r.guides.id, to: r.stops.guideId }) },
  stops: { place: r.one.places({ from: r.stops.placeId, to: r.places.id }) },
}));

/** What `drizzle()` needs to know of them. */
export const config = { relations };

export type Relations = typeof relations;
