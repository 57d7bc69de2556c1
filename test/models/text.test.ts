import anyAscii from 'any-ascii';
import { eq, not, sql } from 'drizzle-orm';
import { alias, index, json, pgTable, text, varchar } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { loadCities } from '../../examples/places/import.js';
import * as c from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';

// Rows that raw SQL inserts here hold what version 0.1.0 stored for the same input.

const table = (name, columns, more = (_t) => []) =>
  pgTable(name, { ...c.idColumn({ type: 'identity' }), ...columns }, (t) => [...c.concernIndexes(t), ...more(t)]);

const people = table('people', {
  name: text(),
  email: c.normalized(text(), 'email'),
  phone: c.normalized(varchar({ length: 11 }), 'phone'),
  site: c.normalized(text(), (url) => new URL(url).href),
});
const posts = table('posts', c.tagsColumn());
const history = c.slugHistoryTable();
const mugs = table('mugs', { name: text(), ...c.slugColumn({ history, keepChosen: true, maxLength: 12 }) });
const cups = table('cups', { name: text(), ...c.slugColumn({ unicode: true }) });
const log = c.auditTable();
const settings = c.withAudit(table('settings', { data: json() }), log);
const notes = table(
  'notes',
  {
    title: text(),
    facts: json(),
    ...c.searchColumn({ from: 'title', key: 'plain' }),
    ...c.searchColumn({ from: ['title', 'facts'], key: 'folded', language: 'simple', fold: true }),
  },
  (t) => [index('notes_title_idx').on(c.foldedText(t.title))],
);

const t = useDatabase({ people, posts, history, mugs, cups, log, settings, notes });
const ids = async (from, where) => (await t.db.select().from(from).where(where).orderBy(from.id)).map(({ id }) => id);
const write = (...titles) => t.db.insert(notes).values(titles.map((title) => ({ title })));

describe('rules', () => {
  test.each(['٠١٠ ٥٥٥ ٠١٠١', '۰۱۰-۵۵۵-۰۱۰۱', '०१० ५५५ ०१०१', '（０１０）５５５－０１０１', '\u202a010 555 𝟘𝟙𝟘𝟙\u202c'])(
    'phone reads %s',
    async (phone) => {
      expect((await c.createRow(t.db, people, { phone })).phone).toBe('0105550101');
      expect(await ids(people, eq(people.phone, phone))).toEqual([1]);
    },
  );

  test.each([
    ['\u200f Kit@example.com', 'kit@example.com'],
    ['k\u00adi\u200dt@\u200bexample.com \u2069', 'kit@example.com'],
    ['می\u200cنا@example.com\u200c', 'می\u200cنا@example.com'],
    ['E\u0301@example.com', 'e\u0301@example.com'],
  ])('email stores %j as %j', async (email, stored) => {
    expect((await c.createRow(t.db, people, { email })).email).toBe(stored);
    for (const given of [email, stored]) expect(await ids(people, eq(people.email, given))).toEqual([1]);
  });

  test('an address that 0.1.0 stored with a mark is found by containsText, reported, and mended by a write', async () => {
    await t.query('insert into people (email) values ($1), ($2)', ['\u200fkit@example.com', 'می\u200cنا@example.com']);
    for (const given of ['\u200fKit@example.com', 'kit@example.com'])
      expect(await ids(people, c.containsText(people.email, given, { match: 'exact', fold: true }))).toEqual([1]);
    expect(await c.checkDatabase(t.db, [people])).toMatchObject([{ code: 'invisible_marks' }]);
    for (const row of await t.db.select().from(people)) await c.updateRows(t.db, people, row, { email: row.email });
    expect(await ids(people, eq(people.email, '\u200fKit@example.com'))).toEqual([1]);
    expect(await c.checkDatabase(t.db, [people])).toEqual([]);
  });

  test('containsText looks for a term as the column would store it', async () => {
    await c.createRows(t.db, people, [{ phone: '+1 (202) 555-0100', site: 'http://a.example' }, { name: 'Flat 5' }]);
    const rows = await t.db.select().from(people).orderBy(people.id);
    const cases = { '202-555-0100': [1], '+1 (202) 555-0100': [1], '٥٥٥': [1], 'flat 5': [2], '-': [], 'a.ex': [1] };
    for (const fold of [false, true])
      for (const [term, expected] of Object.entries(cases)) {
        const condition = c.containsText([people.name, people.phone, people.site], term, { fold });
        expect(await ids(people, condition), term).toEqual(expected);
        expect(rows.filter(condition.matches).map(({ id }) => id)).toEqual(expected);
      }
  });
});

describe('tags with İ', () => {
  const old = (tag) => tag.toLowerCase();
  const store = (...tags) => t.query('insert into posts (tags) values (string_to_array($1, $2))', [tags.join(), ',']);

  test.each([
    ['İzmir', 'izmir'],
    ['İZMİR', 'Izmir'],
    ['İki İyi Bilgisini', 'iki iyi bilgisini'],
    ['iKİ iyi bİlgisini', 'iKİ iyi bİlgisini'],
  ])('%s is found by %s, also as 0.1.0 stored it', async (tag, typed) => {
    await store(old(tag), 'go');
    expect((await c.createRow(t.db, posts, { tags: [tag, 'go'] })).tags[0]).not.toContain('\u0307');
    const rows = await t.db.select().from(posts);
    for (const has of [c.hasAllTags(posts, [typed, 'go']), c.hasAnyTag(posts, typed), c.hasAnyTag(posts, tag)]) {
      expect(await ids(posts, has)).toEqual([1, 2]);
      expect(rows.every(has.matches)).toBe(true);
    }
    expect(await ids(posts, c.hasNoTags(posts, typed))).toEqual([]);
    expect(await ids(posts, c.hasAllTags(posts, [typed, 'nil']))).toEqual([]);
    expect((await c.tagCounts(t.db, posts)).map(({ count }) => count)).toEqual([2, 2]);
    expect(await c.addTags(t.db, posts, c.allRows, typed)).toEqual([]);
    expect(await c.addTags(t.db, posts, { id: 1 }, [typed, 'x'])).toMatchObject([{ tags: [old(tag), 'go', 'x'] }]);
    await c.removeTags(t.db, posts, c.allRows, [typed, 'x']);
    expect(await c.tagCounts(t.db, posts)).toEqual([{ tag: 'go', count: 2 }]);
  });
});

describe('slugs', () => {
  test.each([
    ['1½ cups', '1-1-2-cups', '1-1-2-cups'],
    ['2⅓kg', '2-1-3-kg', '2-1-3-kg'],
    ['Acme™ Mug', 'acme-mug', 'acme-mug'],
    ['©2030 Acme®’s Mug℠', '2030-acmes-mug', '2030-acmes-mug'],
    ['10² m² H₂O', '10-2-m2-h2o', '10²-m²-h₂o'],
    ['İzmir', 'izmir', 'izmir'],
  ])('%s', (title, ascii, unicode) => {
    expect([c.slugify(title), c.slugify(title, { unicode: true })]).toEqual([ascii, unicode]);
  });

  const resolved = async (from, slug) => {
    const found = await c.resolveSlug(t.db, from, slug);
    return found && [found.row.id, found.moved];
  };

  test('resolveSlug finds other spellings, and an exact match wins', async () => {
    await c.createRows(t.db, mugs, [{ name: 'Blue Mug' }, { slug: 'BLUE-MUG' }, { slug: 'Old' }, { name: 'Old' }]);
    await c.createRow(t.db, mugs, { name: 'Twelve chars' });
    await c.updateRows(t.db, mugs, { id: 3 }, { slug: 'New_1' });
    for (const slug of ['Blue-Mug', 'blue-mug/', '/blue-mug ', 'Blue%20Mug', 'blüe–mug', '\u200fblue_mug'])
      expect(await resolved(mugs, slug), slug).toEqual([1, true]);
    expect(await resolved(mugs, 'BLUE-MUG')).toEqual([2, false]);
    expect(await resolved(mugs, 'BLUE-MUG/')).toEqual([2, true]);
    for (const slug of ['Old', 'New_1/']) expect(await resolved(mugs, slug)).toEqual([3, true]);
    await c.updateRows(t.db, mugs, { id: 1 }, { name: 'Red' });
    expect(await resolved(mugs, 'Blue-Mug/')).toEqual([1, true]);
    for (const slug of ['/', '%', '%00', 'twelve-chars-2', 'É'.repeat(100_000)])
      expect(await resolved(mugs, slug)).toBeUndefined();

    await c.createRows(t.db, cups, [{ name: 'Été' }, { name: 'カフェ' }, { name: 'Ete' }]);
    for (const slug of ['été'.normalize('NFD'), 'ÉTÉ', '%C3%A9t%C3%A9'])
      expect(await resolved(cups, slug)).toEqual([1, true]);
    expect(await resolved(cups, 'ｶﾌｪ')).toEqual([2, true]);
  });

  test('a slug of 0.1.0 is found, stays while its title does, and follows a new title', async () => {
    await t.query(`insert into mugs (name, slug) values ('Acme™ Mug', 'acmetm-mug')`);
    await t.query(`insert into cups (name, slug) values ('1½ İ', '1½-i\u0307')`);
    for (const [from, name, slug] of [
      [mugs, 'Acme™ Mug', 'acmetm-mug'],
      [cups, '1½ İ', '1½-i\u0307'],
    ]) {
      expect(await c.updateRows(t.db, from, { id: 1 }, { name })).toMatchObject([{ slug }]);
      expect(await resolved(from, slug)).toEqual([1, false]);
      expect(await resolved(from, name)).toEqual([1, true]);
      expect(await c.updateRows(t.db, from, { id: 1 }, { name: 'Pot' })).toMatchObject([{ slug: 'pot' }]);
    }
  });
});

test('reordered keys leave no audit entry, and any other change does', async () => {
  const row = await c.createRow(t.db, settings, { data: { a: 1, b: [{ c: 2, d: { $x: { e: 1, f: 2 } } }] } });
  const entriesAfter = async (data) => {
    await c.updateRows(t.db, settings, row, { data });
    return (await c.auditTrail(t.db, settings, row)).length;
  };
  expect(await entriesAfter({ b: [{ d: { $x: { f: 2, e: 1 } }, c: 2 }], a: 1 })).toBe(1);
  const changes = [[1, 2], [2, 1], { 0: 2, 1: 1 }, { a: null }, { b: null }, {}, [], { $json: 'a' }, { $json: 'b' }];
  for (const [at, data] of changes.entries()) expect(await entriesAfter(data)).toBe(at + 2);
});

describe.each(['plain', 'folded'])('the %s vector', (key) => {
  const found = (words) => ids(notes, c.matchesSearch(notes[key], words));

  test('finds a row by its own title', async () => {
    const titles = [
      ...['-', '–', '—', '--', '- -', '->', '-/-'].map((dash) => `Chess ${dash} Opening Guide`),
      ...['Chess—Opening', '- Chess', '"Chess"-Opening', 'Chess:-Opening', 'Chess (- Opening)', 'git --force'],
      ...['—Hola', '-5 degrees', '−5 degrees', '"-5 degrees"', 'The “well-known” O’Dell', '12” vinyl', '1990–2000'],
    ];
    titles.push('Iłowo -Osada', 'Chess –Opening');
    await write(...titles);
    for (const [at, title] of titles.entries()) expect(await found(title), title).toContain(at + 1);
  });

  test('a title that excludes its own word is found alone, through a table, an alias or a subquery', async () => {
    await write('Garden -Cats', 'garden cats', 'garden', null);
    expect(await found('GARDEN -CATS')).toEqual([1, 3]);
    expect(await ids(notes, not(c.matchesSearch(notes[key], 'garden -cats')))).toEqual([2, 4]);
    const other = alias(notes, 'other');
    expect(await ids(other, c.matchesSearch({ title: other.title, vector: other[key] }, 'garden -cats'))).toEqual([
      1, 3,
    ]);
    const sub = t.db.select({ id: notes.id, vector: notes[key] }).from(notes).as('sub');
    for (const subject of [sub, sub.vector])
      expect(await ids(sub, c.matchesSearch(subject, 'garden -cats'))).toEqual([3]);
  });

  test('reads typographic operators as plain ones', async () => {
    await write('quiet garden cats', 'garden quiet');
    for (const words of ['"quiet garden"', '“quiet garden”', '„quiet garden“', '« quiet garden »', 'dogs OR cats'])
      expect(await found(words), words).toEqual([1]);
    for (const words of ['garden -cats', 'garden –cats', 'garden −“quiet garden”'])
      expect(await found(words), words).toEqual([2]);
  });
});

describe('fold', () => {
  const searched = (words) => ids(notes, c.matchesSearch(notes.folded, words));
  const contains = (words, options?) => c.containsText(notes.title, words, { fold: true, ...options });

  test('finds text however it is typed', async () => {
    const pairs = Object.entries({
      Muñoz: 'munoz',
      Łódź: 'lodz',
      'Red/Green': 'green',
      周末去杭州玩: '杭州',
      東京のガイドです: 'ｶﾞｲﾄﾞ',
      "O'Dell": 'O’Dell',
      'D´Arcy': "d'arcy",
      Straße: 'STRASSE',
      Ærøskøbing: 'aeroskobing',
      Diyarbakır: 'DİYARBAKIR',
      Οδός: 'ΟΔΟΣ',
      ЁЛКА: 'елка',
      ԵՐԵՎԱՆ: 'երեվան',
      مُحَمَّد: 'محمد',
      שָׁלוֹם: 'שלום',
      'Acme™ Mug': 'acme mug',
      'Vec<String>': 'string',
      ['서울'.normalize('NFD')]: '서울',
    });
    await write(...pairs.map(([title]) => title), '州杭', 'カイト', null);
    for (const [at, pair] of pairs.entries())
      for (const words of pair) {
        expect(await searched(words), words).toEqual([at + 1]);
        expect(await ids(notes, contains(words)), words).toEqual([at + 1]);
        expect(contains(words).matches({ title: pair[0] })).toBe(true);
      }
    expect(await ids(notes, c.matchesSearch(notes.plain, 'munoz'))).toEqual([]);
    expect(await ids(notes, c.containsText(notes.title, 'munoz'))).toEqual([]);
  });

  test('reads the strings of JSON, and not its keys', async () => {
    await c.createRow(t.db, notes, { facts: { town: ['one\nŁódź', { note: 'a\\b' }] } });
    expect([await searched('lodz b'), await searched('town')]).toEqual([[1], []]);
  });

  test('no text is an error or a pattern, and .matches agrees', async () => {
    const unit = fc.constantFrom(...'aÁßẞsΣςıİ%％_!\\"“-—\'’ ™杭\u0301\u200f', 'or');
    const words = fc.string({ unit, maxLength: 4 });
    await write(...fc.sample(words, { seed: 1, numRuns: 40 }), null);
    const rows = await t.db.select().from(notes).orderBy(notes.id);
    const match = fc.constantFrom('contains', 'prefix', 'exact');
    await fc.assert(
      fc.asyncProperty(words, match, fc.constantFrom(undefined, 'all'), async (given, match, mode) => {
        const condition = contains(given, { match, mode });
        expect(await ids(notes, not(condition))).toEqual(
          rows.filter((row) => !condition.matches(row)).map(({ id }) => id),
        );
        await searched(given.repeat(200));
      }),
      { seed: 2, numRuns: 60 },
    );
    expect(() => contains('a', { fold: 'yes' })).toThrow(c.ConfigError);
    expect(() => c.searchColumn({ from: 'a', fold: 'yes' })).toThrow(c.ConfigError);
  });

  test('keeps the indexes', async () => {
    await t.query(`insert into notes (title) select 'word' || n from generate_series(1, 1500) n`);
    await t.query('vacuum analyze notes');
    for (const [where, name] of [
      [c.matchesSearch(notes.folded, 'Łódź'), 'notes_folded_idx'],
      [c.matchesSearch(notes.folded, 'Iłowo -Osada'), 'notes_folded_idx'],
      [contains('Łódź', { match: 'exact' }), 'notes_title_idx'],
      [contains('Łódź', { match: 'prefix' }), 'notes_title_idx'],
    ])
      expect(JSON.stringify(await t.db.execute(sql`explain select id from ${notes} where ${where}`))).toContain(name);
  });

  test('without it the definition is that of 0.1.0, and with it a second migration finds nothing', async () => {
    expect((await migration({}, { notes })).join()).toMatch(
      /AS \(setweight\(coalesce\(to_tsvector\('english', ("notes"\.)?"title"\), ''\), 'A'\)\) STORED/,
    );
    expect(await migration({ notes }, { notes })).toEqual([]);
  });

  test('finds real places by their names in capitals, and in ASCII', async () => {
    const accented = loadCities().filter(({ name }) => /[^ -~]/.test(name));
    const names = fc.sample(fc.nat(accented.length - 1), { seed: 3, numRuns: 40 }).map((at) => accented[at].name);
    names.push('Iłowo -Osada', 'Chak Thirty-one -Eleven Left');
    await write(...names);
    for (const [at, name] of names.entries())
      for (const words of [name.toUpperCase(), anyAscii(name).replaceAll('`', "'")]) {
        const both = sql`${c.matchesSearch(notes.folded, words)} and ${contains(words, { match: 'exact' })}`;
        expect(await ids(notes, both), words).toContain(at + 1);
      }
  });
});
