import fc from 'fast-check';
import { expect, test } from 'vitest';
import { slugify } from '../../../src/index.js';

test.each([
  ['Open APIs', 'open-apis'],
  ["Don't stop", 'dont-stop'],
  ['Don’t stop', 'dont-stop'],
  ['Đường đến Hà Nội', 'duong-den-ha-noi'],
  ['Đường đến Hà Nội'.normalize('NFD'), 'duong-den-ha-noi'],
  ['서울'.normalize('NFD'), 'seoul'],
  ['Straße', 'strasse'],
  ['Москва', 'moskva'],
  ['你好', 'nihao'],
  ['  --a_b / c.d\0e\n', 'a-b-c-d-e'],
  ['!!!', ''],
])('slugify(%j) is %j', (text, slug) => {
  expect(slugify(text)).toBe(slug);
});

test.each([
  ['你好，世界', '你好-世界'],
  ['L’Été'.normalize('NFD'), 'lété'],
  ['नमस्ते दुनिया', 'नमस्ते-दुनिया'],
  ['I ❤️ Köln', 'i-köln'],
])('with unicode, %j keeps its letters', (text, slug) => {
  expect(slugify(text, { unicode: true })).toBe(slug);
});

test('the cut counts characters and leaves no hyphen', () => {
  expect(slugify('abc def', { maxLength: 4 })).toBe('abc');
  expect(slugify('𠮷𠮷𠮷𠮷', { unicode: true, maxLength: 3 })).toBe('𠮷𠮷𠮷');
});

test('only the start of a huge text is read', () => {
  expect(slugify('é'.repeat(10_000_000))).toBe('e'.repeat(100));
  expect(slugify(`${' '.repeat(20_000)}a${'!'.repeat(10_000_000)}b`)).toBe('a');
});

test('any text gives a clean slug that is its own slug', () => {
  const text = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: 'grapheme' }), fc.string());
  fc.assert(
    fc.property(text, fc.boolean(), fc.integer({ min: 3, max: 20 }), (title, unicode, maxLength) => {
      const slug = slugify(title, { unicode, maxLength });
      expect(slug).toMatch(unicode ? /^([\p{L}\p{N}][\p{L}\p{N}\p{M}]*(-(?!$)|$))*$/u : /^([a-z\d]+(-(?!$)|$))*$/);
      expect([...slug].length).toBeLessThanOrEqual(maxLength);
      expect(slugify(slug, { unicode, maxLength })).toBe(slug);
    }),
    { seed: 1, numRuns: 2000 },
  );
});
