import { byPosition, containsText, defineList, notExpired, scoped } from 'drizzle-concerns';
import { and, eq } from 'drizzle-orm';
import type { Db } from './database.js';
import { type Guide, guides, places, shareLinks, stops } from './schema.js';

export const listPlaces = defineList(places, {
  filters: {
    country: true,
    population: { operators: ['gte', 'lt'] },
    q: { with: (value, t) => containsText(t.name, value) },
  },
  sort: { fields: ['population', 'name'], direction: 'desc' },
  pagination: { perPage: 10 },
});

/** Each guide comes with its stops, by position, in one statement. Deleted stops stay out, of the filter too. */
export const listGuides = defineList(guides, {
  include: {
    stops: { always: true, fields: ['position'], include: { place: { always: true, fields: ['name', 'slug'] } } },
  },
  filters: { 'stops.place.slug': true },
  sort: { fields: ['publishedAt', 'title'], direction: 'desc' },
});

/** A guide's stops in order. Nothing here names soft delete: `scoped` leaves out deleted stops and places. */
export function routeOf(db: Db, guide: Guide): Promise<{ position: number; name: string; slug: string }[]> {
  return scoped(db)
    .select({ position: stops.position, name: places.name, slug: places.slug })
    .from(stops)
    .innerJoin(places, eq(places.id, stops.placeId))
    .where(eq(stops.guideId, guide.id))
    .orderBy(byPosition(stops));
}

/** The guide that a share link opens, unless the link has expired. */
export async function findSharedGuide(db: Db, token: string): Promise<Guide | undefined> {
  const [found] = await db
    .select({ guide: guides })
    .from(shareLinks)
    .innerJoin(guides, eq(guides.id, shareLinks.guideId))
    .where(and(eq(shareLinks.token, token), notExpired(shareLinks)));
  return found?.guide;
}
