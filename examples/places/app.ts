import {
  errorResponse,
  findAncestors,
  findBySlug,
  findTree,
  hasSlug,
  isActiveAt,
  isDescendantOf,
  managed,
  moveToTop,
  restore,
  successResponse,
  toErrorResponse,
  unscoped,
} from 'drizzle-concerns';
import { and, desc, eq, or } from 'drizzle-orm';
import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import { validator } from 'hono/validator';
import type { Db } from './database.js';
import { findSharedGuide, listGuides, listPlaces, routeOf } from './queries.js';
import { areas, guides, offers, places, stops } from './schema.js';

function notFound(what: string): never {
  throw new HTTPException(404, { message: `No such ${what}` });
}

export function createApp(database: Db): Hono {
  // From here on no query sees a deleted place or an unpublished guide, and every write keeps the concerns true.
  const db = managed(database);
  const app = new Hono();

  app.get('/places', async (c) => {
    const { rows, meta, headers } = await listPlaces(db, c.req.raw);
    return successResponse(rows, { meta, headers });
  });

  app.post(
    '/places',
    // Only these fields are the client's to set. The table's validateCreate hook checks their values.
    validator('json', (body) => ({ name: body?.name, country: body?.country, population: body?.population })),
    async (c) => {
      const [place] = await db.insert(places).values(c.req.valid('json')).returning();
      return successResponse(place, { status: 201 });
    },
  );

  app.get('/places/:slug', async (c) => {
    const place = (await findBySlug(db, places, c.req.param('slug'))) ?? notFound('place');
    const current = await db
      .select()
      .from(offers)
      .where(and(eq(offers.placeId, place.id), isActiveAt(offers)));
    return successResponse({ ...place, offers: current });
  });

  app.delete('/places/:slug', async (c) => {
    // A soft delete, which takes the place's stops along.
    const [place] = await db
      .delete(places)
      .where(hasSlug(places, c.req.param('slug')))
      .returning();
    return successResponse(place ?? notFound('place'));
  });

  app.post('/places/:slug/restore', async (c) => {
    const [place] = await restore(db, places, hasSlug(places, c.req.param('slug')));
    return successResponse(place ?? notFound('deleted place'));
  });

  app.get('/areas/:code{[A-Za-z0-9.]+}', async (c) => {
    const [found] = await db
      .select()
      .from(areas)
      .where(eq(areas.code, c.req.param('code')));
    const root = found ?? notFound('area');
    const [area] = await findTree(db, areas, { root });
    const largest = await db
      .select({ name: places.name, slug: places.slug })
      .from(places)
      .innerJoin(areas, eq(areas.id, places.areaId))
      .where(or(eq(areas.id, root.id), isDescendantOf(areas, root)))
      .orderBy(desc(places.population))
      .limit(3);
    return successResponse({ ...area, ancestors: await findAncestors(db, areas, root), largest });
  });

  app.get('/guides', async (c) => {
    const { rows, meta, headers } = await listGuides(db, c.req.raw);
    return successResponse(rows, { meta, headers });
  });

  app.get('/guides/:slug', async (c) => {
    const guide = (await findBySlug(db, guides, c.req.param('slug'))) ?? notFound('guide');
    return successResponse({ ...guide, stops: await routeOf(db, guide) });
  });

  app.post('/guides/:slug/start-at/:place', async (c) => {
    const guide = (await findBySlug(db, guides, c.req.param('slug'))) ?? notFound('guide');
    const [found] = await db
      .select({ id: stops.id })
      .from(stops)
      .innerJoin(places, eq(places.id, stops.placeId))
      .where(and(eq(stops.guideId, guide.id), hasSlug(places, c.req.param('place'))));
    await moveToTop(db, stops, found ?? notFound('stop'));
    return successResponse(await routeOf(db, guide));
  });

  app.get('/shared/:token{[0-9a-f]+}', async (c) => {
    // The one route that may show an unpublished guide.
    const guide = (await findSharedGuide(unscoped(db), c.req.param('token'))) ?? notFound('link, or it has expired');
    return successResponse({ ...guide, stops: await routeOf(db, guide) });
  });

  app.notFound(() => notFound('route'));

  app.onError((error) => {
    if (error instanceof HTTPException) return errorResponse(error.message, { status: error.status });
    const response = toErrorResponse(error);
    if (response.status === 500) console.error(error);
    return response;
  });

  return app;
}
