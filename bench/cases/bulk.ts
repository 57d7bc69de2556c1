import assert from 'node:assert/strict';
import { createRows, slugify } from 'drizzle-concerns';
import * as byHand from '../by-hand.js';
import type { Case } from '../case.js';
import { type City, loadCities } from '../cities.js';
import { compare, type Side, unstamped } from '../compare.js';
import * as datasets from '../datasets.js';
import { places } from '../tables.js';

const EMPTY = 'truncate places restart identity';

/** The baseline's slugs, made before its clock starts. */
export function withSlugs<T extends City>(cities: readonly T[]): (T & { slug: string })[] {
  const taken = new Set<string>();
  return cities.map((city) => {
    const base = slugify(city.name);
    let slug = base;
    for (let number = 2; taken.has(slug); number++) slug = `${base}-${number}`;
    taken.add(slug);
    return { ...city, slug };
  });
}

export const bulk: Case = {
  datasets: [datasets.places],
  async *lines(bench) {
    const cities = loadCities();
    const ready = withSlugs(cities);
    const prepare = (): unknown => bench.query(EMPTY);
    yield compare(bench, {
      work: `\`createRows\` of ${cities.length.toLocaleString('en')} places, making their slugs`,
      baseline: '`insert().values().returning()` in chunks of 1,000, slugs ready',
      rounds: 3,
      ours: { prepare, run: (db) => createRows(db, places, cities) },
      theirs: { prepare, run: (db) => byHand.insertPlaces(db, ready) },
      same: unstamped,
      target: { ratio: 0.6 },
    });
  },
};

export const growth: Case = {
  datasets: [datasets.places],
  heap: 1024,
  async *lines(bench) {
    const cities = loadCities().slice(0, 100_000);
    // Each lap has a word of its own, so that both sizes have the same share of repeated names.
    const side = (laps: string): Side<number> => {
      const rows = [...laps].flatMap((lap) => cities.map((city) => ({ ...city, name: `${city.name} ${lap}` })));
      return {
        prepare: () => bench.query(EMPTY),
        run: (db) => createRows(db, places, rows, { returning: false }),
        check: async () => assert.equal(await bench.db.$count(places), rows.length),
      };
    };
    yield compare(bench, {
      work: '`createRows` of 1M rows, `returning: false`',
      baseline: 'Itself with 100,000',
      rounds: 3,
      ours: side('abcdefghij'),
      theirs: side('a'),
      same: false,
      target: { ratio: 12, also: '1 GB heap' },
    });
  },
};
