import { readdirSync, readFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { stripVTControlCharacters } from 'node:util';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { importPlaces, loadCities } from '../../examples/places/import.js';
import { readOptions } from '../../examples/places/options.js';
import * as schema from '../../examples/places/schema.js';
import { startServer } from '../../examples/places/server.js';
import { runTour } from '../../examples/places/tour.js';
import { loadKit } from '../../src/drizzle/kit.js';
import { drizzleMajor, useDatabase } from '../support/database.js';

const { config } = await (drizzleMajor === 0
  ? import('../../examples/places/relations.js')
  : import('../../examples/places/relations.v1.js'));
const related = { ...schema, ...(config.schema ?? config) };

function readMigrations(folder: string, ending: string) {
  const url = new URL(`../../examples/places/migrations/${folder}`, import.meta.url);
  const names = readdirSync(url).filter((name) => name.endsWith(ending));
  return names.sort().map((name) => readFileSync(new URL(name, url), 'utf8'));
}

// The snapshots are in the format of drizzle-kit 0.31.
if (drizzleMajor === 0) {
  test('drizzle-kit finds no change since the checked-in migrations', async () => {
    const kit = await loadKit();
    const checkedIn = JSON.parse(readMigrations('meta/', '_snapshot.json').at(-1)!);
    expect(await kit.generateMigration(checkedIn, await kit.generateDrizzleJson(schema))).toEqual([]);
  });
}

describe('options', () => {
  test('are read', () => {
    expect(readOptions([])).toEqual({ all: false, databaseUrl: undefined, serve: false, port: 3000, help: false });
    expect(readOptions(['--all', '--serve', '--port=80', '--database-url', 'postgresql://db/x', '-h'])).toEqual({
      all: true,
      databaseUrl: 'postgresql://db/x',
      serve: true,
      port: 80,
      help: true,
    });
  });

  test.each([
    [['--everything'], '--everything'],
    [['all'], "'all'"],
    [['--database-url'], '--database-url'],
    [['--database-url='], '--database-url takes a URL'],
    [['--database-url=mysql://db/x'], '--database-url takes a URL'],
    [['--database-url=postgres://[db/x'], '--database-url takes a URL'],
    [['--serve', '--port=65536'], '--port takes a number'],
    [['--serve', '--port=http'], '--port takes a number'],
    [['--port=80'], '--port needs --serve'],
  ])('%j is refused', (args, message) => {
    expect(() => readOptions(args)).toThrow(message);
  });
});

describe('on the checked-in migrations and the 5,000 largest places', () => {
  const t = useDatabase(related, {
    before: [`create schema ${schema.SCHEMA_NAME};`, ...readMigrations('', '.sql')].join('\n'),
    migrate: false,
    reset: false,
  });
  let output = '';
  let server: Awaited<ReturnType<typeof startServer>>;
  const address = () => server.address() as AddressInfo;

  beforeAll(async () => {
    const write = (text: unknown) => {
      output += stripVTControlCharacters(String(text));
      return true;
    };
    vi.spyOn(console, 'log').mockImplementation((line = '') => write(`${line}\n`));
    vi.spyOn(process.stdout, 'write').mockImplementation(write);
    try {
      await importPlaces(t.db, loadCities().slice(0, 5000));
      server = await startServer(t.db, 0, await runTour(t.db));
    } finally {
      vi.restoreAllMocks();
    }
  });
  afterAll(() => void server?.close());

  test.each([
    '5,000 of 5,000',
    'São Paulo BR /places/sao-paulo',
    'Łódź PL /places/lodz',
    'Córdoba MX /places/cordoba-3',
    'Stored "Vila do Corvo" "PT" /places/vila-do-corvo',
    'Braga before Lisbon 1 Porto > 2 Braga > 3 Lisbon > 4 Coimbra',
    'Today they see "A week in Portugal"\n In 8 days they will see "A week in Portugal", "Japan by train"',
    'Two days ago not yet\n Today on offer\n In five days over',
    /Extended \/shared\/(\w{32}) open for 72 hours\n Expired \/shared\/\1 closed/,
    'Braga deleted 5,000 places, 1 in the bin 1 Porto > 2 Lisbon > 3 Coimbra\n',
    'Braga restored 5,001 places, 0 in the bin 1 Porto > 2 Lisbon > 3 Coimbra > 4 Braga',
    /x-page: 2\n x-per-page: 4\n x-total-count: \d+/,
  ])('the tour shows %j', (text) => {
    expect(output.replaceAll(/ +/g, ' ')).toMatch(text);
  });

  test('every printed request does what its title says', async () => {
    const answers = [];
    for (const [, title, flags, url] of output.matchAll(/^# (.+)\ncurl (.*)'(http:.+)'$/gm)) {
      // Without -g, curl reads brackets as a range.
      if (url.includes('[')) expect(flags).toMatch(/^-g/);
      const body = flags.match(/-d '(.+)'/)?.[1];
      const header = flags.match(/-H '(.+?): (.+?)'/)?.slice(1);
      const method = flags.match(/-X (\w+)/)?.[1] ?? (body ? 'POST' : 'GET');
      const response = await fetch(url, { method, body, headers: header && [header] });
      expect(response.status, title).toBe(Number(title.match(/\((\d{3})\)$/)?.[1] ?? 200));
      answers.push(await response.json());
    }

    const named = (...names: string[]) => names.map((name) => ({ name }));
    expect(answers).toMatchObject([
      { data: named('Madrid', 'Barcelona', 'Valencia'), meta: { page: 1, perPage: 3 } },
      { data: expect.arrayContaining([expect.objectContaining({ slug: 'springfield-3' })]) },
      { data: { name: 'Lisbon', offers: [{ title: 'Tram 28 at half price' }] } },
      { data: { name: 'Porto', country: 'BR', slug: 'porto-2' } },
      {
        data: [
          {
            slug: 'a-week-in-portugal',
            stops: named('Porto', 'Lisbon', 'Coimbra', 'Braga').map((place, at) => ({ position: at + 1, place })),
          },
        ],
      },
      { data: named('Lisbon', 'Porto', 'Coimbra', 'Braga') },
      { success: false, error: { message: 'No such guide' } },
      { data: { stops: named('Tokyo', 'Nagoya', 'Kyoto', 'Osaka') } },
      { data: { slug: 'coimbra', deletedAt: expect.any(String) } },
      { data: { stops: named('Lisbon', 'Porto', 'Braga') } },
      { data: { slug: 'coimbra', deletedAt: null } },
      { error: { code: 'param_error', details: [{ field: 'population[gte]' }] } },
      { error: { code: 'validation_error', details: [{ field: 'country' }, { field: 'population' }] } },
    ]);
  });

  test.each([
    ['GET', '/nowhere', undefined, 404],
    ['GET', '/places/%00', undefined, 404],
    ['GET', '/shared/%00', undefined, 404],
    ['GET', '/shared/abc', undefined, 404],
    ['DELETE', '/places/%00', undefined, 404],
    ['POST', '/places/tokyo/restore', undefined, 404],
    ['POST', '/guides/a-week-in-portugal/start-at/tokyo', undefined, 404],
    ['POST', '/guides/japan-by-train/start-at/kyoto', undefined, 404],
    ['POST', '/places', '{', 400],
    ['POST', '/places', 'null', 422],
    ['POST', '/places', '{"name":" ","country":"PT","population":1}', 422],
    ['POST', '/places', '{"name":"a\\u0000","country":"PT","population":1}', 422],
    ['POST', '/places', '{"name":{},"country":7,"population":1e12}', 422],
  ])('%s %s %s gets an envelope with %i', async (method, path, body, status) => {
    const headers = { 'content-type': 'application/json' };
    const response = await fetch(`http://127.0.0.1:${address().port}${path}`, { method, body, headers });
    expect([response.status, await response.json()]).toMatchObject([status, { success: false }]);
  });

  test('countries and regions form a tree, with the places below', async () => {
    const area = async (code) => (await (await fetch(`http://127.0.0.1:${address().port}/areas/${code}`)).json()).data;
    const portugal = await area('PT');
    expect(portugal).toMatchObject({
      name: 'Portugal',
      ancestors: [],
      largest: [{ name: 'Lisbon' }, { name: 'Porto' }, {}],
    });
    expect(portugal.children.map(({ code }) => code)).toContain('PT.14');
    expect(await area('PT.14')).toMatchObject({ ancestors: [{ code: 'PT' }], children: [] });
  });

  test('the server listens on loopback alone, and explains a port that is taken', async () => {
    expect(address().address).toBe('127.0.0.1');
    await expect(startServer(t.db, address().port, '')).rejects.toThrow('choose another with --port');
  });
});
