import {
  createRow,
  expire,
  extendExpiry,
  findBySlug,
  hasEnded,
  isActiveAt,
  isDeleted,
  isPublished,
  type Managed,
  managed,
  moveTo,
  moveToTop,
  publish,
  restore,
  type SuccessBody,
  timeUntilExpiry,
  unscoped,
} from 'drizzle-concerns';
import { eq, inArray } from 'drizzle-orm';
import { createApp } from './app.js';
import type { Db } from './database.js';
import { formatNumber, printHeading, printTable } from './print.js';
import { findSharedGuide, routeOf } from './queries.js';
import { type Guide, guides, offers, type Place, places, shareLinks, stops } from './schema.js';

type App = Managed<Db>;

const HOUR = 60 * 60 * 1000;

/** Shows each concern at work on the imported places. Resolves to the token of a share link that is still open. */
export async function runTour(plain: Db): Promise<string> {
  // Ordinary queries on this database hide deleted rows and drafts, and its writes run every concern.
  const db = managed(plain);
  const portugal = await createGuide(db, 'A week in Portugal', ['lisbon', 'coimbra', 'porto', 'braga']);
  const japan = await createGuide(db, 'Japan by train', ['tokyo', 'nagoya', 'kyoto', 'osaka']);

  await showSlugs(db);
  await showPositions(db, portugal);
  await showPublishing(db, portugal, japan);
  await showOffer(db);
  const token = await showShareLinks(db, japan);
  await showSoftDelete(db, portugal);
  await showPage(db);
  return token;
}

async function showSlugs(db: App): Promise<void> {
  printHeading(
    '1. Slugs and normalising',
    'Each place got its own URL from its name, whatever its accents or namesakes.',
  );
  const rows = await db
    .select()
    .from(places)
    .where(inArray(places.name, ['São Paulo', 'Łódź', 'Xi’an', 'Córdoba']))
    .orderBy(places.name, places.id);
  printTable(rows.map(({ name, country, slug }) => [name, country, `/places/${slug}`]));

  const typed = { name: '  Vila   do Corvo ', country: 'pt', population: 384 };
  const [stored] = await db.insert(places).values(typed).returning();
  console.log();
  printTable([
    ['Typed', `"${typed.name}"`, `"${typed.country}"`],
    ['Stored', `"${stored!.name}"`, `"${stored!.country}"`, `/places/${stored!.slug}`],
  ]);
}

async function showPositions(db: App, guide: Guide): Promise<void> {
  printHeading('2. Positions', `The stops of "${guide.title}" stay numbered from 1, however they move.`);
  // A managed database returns a list in its order.
  const [lisbon, , porto, braga] = await db.select().from(stops).where(eq(stops.guideId, guide.id));
  const rows = [['At first', await describeRoute(db, guide)]];

  await moveToTop(db, stops, porto!);
  rows.push(['Porto to the top', await describeRoute(db, guide)]);

  await moveTo(db, stops, braga!, { before: lisbon! });
  rows.push(['Braga before Lisbon', await describeRoute(db, guide)]);
  printTable(rows);
}

async function showPublishing(db: App, first: Guide, second: Guide): Promise<void> {
  printHeading('3. Publishing', 'One guide is published now, the other in a week. No job has to run: it is a date.');
  async function visible(at?: Date): Promise<string> {
    // The scope of guides shows only those that are published now.
    const rows = await unscoped(db).select().from(guides).where(isPublished(guides, at)).orderBy(guides.publishedAt);
    return rows.map(({ title }) => `"${title}"`).join(', ') || 'nothing';
  }
  const before = await visible();

  await publish(db, guides, first);
  await publish(db, guides, second, { at: inDays(7) });
  printTable([
    ['While both are drafts, readers see', before],
    ['Today they see', await visible()],
    ['In 8 days they will see', await visible(inDays(8))],
  ]);
}

async function showOffer(db: App): Promise<void> {
  const lisbon = await getPlace(db, 'lisbon');
  const offer = await createRow(db, offers, {
    placeId: lisbon.id,
    title: 'Tram 28 at half price',
    startsAt: inDays(-1),
    endsAt: inDays(3),
  });
  printHeading('4. Schedules', `"${offer.title}", with the random code ${offer.code}, runs for four days.`);

  // Each condition works in a query, and with `.matches` on a row in memory.
  function statusAt(at: Date): string {
    if (isActiveAt(offers, at).matches(offer)) return 'on offer';
    return hasEnded(offers, at).matches(offer) ? 'over' : 'not yet';
  }
  printTable([
    ['Two days ago', statusAt(inDays(-2))],
    ['Today', statusAt(new Date())],
    ['In five days', statusAt(inDays(5))],
  ]);
}

async function showShareLinks(db: App, guide: Guide): Promise<string> {
  printHeading('5. Tokens and expiry', `A share link opens "${guide.title}" before it is published, for a while.`);
  async function describe(step: string, link: typeof shareLinks.$inferSelect): Promise<string[]> {
    const hours = Math.round((timeUntilExpiry(shareLinks, link) ?? Infinity) / HOUR);
    const opens = await findSharedGuide(unscoped(db), link.token);
    return [step, `/shared/${link.token}`, opens ? `open for ${hours} hours` : 'closed'];
  }

  const link = await createRow(db, shareLinks, { guideId: guide.id, expiresAt: inDays(1) });
  const rows = [await describe('Shared', link)];

  const [extended] = await extendExpiry(db, shareLinks, link, { days: 2 });
  rows.push(await describe('Extended', extended!));

  const [expired] = await expire(db, shareLinks, link);
  rows.push(await describe('Expired', expired!));

  const fresh = await createRow(db, shareLinks, { guideId: guide.id, expiresAt: inDays(1) });
  printTable([...rows, await describe('Shared again', fresh)]);
  return fresh.token;
}

async function showSoftDelete(db: App, guide: Guide): Promise<void> {
  printHeading(
    '6. Soft delete',
    'A deleted place takes its stops with it. Restored, they join the end of their lists.',
  );
  async function describe(step: string): Promise<string[]> {
    const [live, deleted] = await Promise.all([db.$count(places), db.$count(places, isDeleted(places))]);
    return [step, `${formatNumber(live)} places, ${deleted} in the bin`, await describeRoute(db, guide)];
  }
  const braga = await getPlace(db, 'braga');

  await db.delete(places).where(eq(places.id, braga.id));
  const deleted = await describe('Braga deleted');

  await restore(db, places, braga);
  printTable([deleted, await describe('Braga restored')]);
}

async function showPage(db: App): Promise<void> {
  const path = '/places?country=br&population[gte]=1000000&sort=-population&per_page=4&page=2';
  printHeading('7. Filters, sorting, pagination and envelopes', `GET ${path}`);
  const response = await createApp(db).request(path);
  const { data, ...envelope } = (await response.json()) as SuccessBody<Place[]>;

  console.log(`  HTTP ${response.status}`);
  for (const [name, value] of response.headers) console.log(`  ${name}: ${value.replaceAll(', <', ',\n        <')}`);
  console.log(`\n  ${JSON.stringify({ ...envelope, data: '...' })}\n`);
  printTable(data.map(({ name, country, population }) => [name, country, population]));
}

async function createGuide(db: App, title: string, slugs: string[]): Promise<Guide> {
  const route = await Promise.all(slugs.map((slug) => getPlace(db, slug)));
  const [guide] = await db.insert(guides).values({ title }).returning();
  await db.insert(stops).values(route.map((place) => ({ guideId: guide!.id, placeId: place.id })));
  return guide!;
}

async function getPlace(db: App, slug: string): Promise<Place> {
  const place = await findBySlug(db, places, slug);
  if (!place) throw new Error(`The tour needs the place "${slug}"`);
  return place;
}

async function describeRoute(db: App, guide: Guide): Promise<string> {
  return (await routeOf(db, guide)).map(({ position, name }) => `${position} ${name}`).join(' > ');
}

function inDays(days: number): Date {
  return new Date(Date.now() + days * 24 * HOUR);
}
