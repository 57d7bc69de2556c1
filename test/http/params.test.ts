import { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { expect, test } from 'vitest';
import { readParams, sameName } from '../../src/http/params.js';
import { ConfigError } from '../../src/index.js';

const search = 'per_page=5&tag=a&tag[]=b&views[gte]=10&blank=+';

test.each([
  ['a query string', search, false],
  ['one with its question mark', `?${search}`, false],
  ['a path', `/posts?${search}#top`, false],
  ['a URL as text', `https://example.com/posts?${search}`, true],
  ['a URL', new URL(`https://example.com/posts?${search}`), true],
  ['a Request', new Request(`https://example.com/posts?${search}`), true],
  ["Express's request", Object.assign(new IncomingMessage(new Socket()), { url: `/posts?${search}` }), false],
  ['URLSearchParams', new URLSearchParams(search), false],
  ['a flat object', { per_page: '5', tag: 'a', 'tag[]': ['b'], 'views[gte]': '10', blank: undefined }, false],
  ['a nested object', { per_page: 5, tag: { 0: 'a', 1: 'b' }, views: { gte: 10 }, blank: null }, false],
])('reads %s', (_, params, hasUrl) => {
  const query = readParams(params);
  expect(query.names()).toEqual(['per_page', 'tag', 'views']);
  expect([query.get('perPage'), query.get('tag'), query.get('views')]).toEqual(['5', 'b', undefined]);
  expect(query.all('tag')).toEqual(['a', 'b']);
  expect(query.entries('views')).toMatchObject([{ path: ['gte'], value: '10' }]);
  expect(query.url?.pathname).toBe(hasUrl ? '/posts' : undefined);
  expect(readParams(query)).toBe(query);
});

test('names match in camelCase or snake_case', () => {
  expect([sameName('userID', 'user_id'), sameName('line1', 'line_1')]).toEqual([true, true]);
  expect([sameName('page', '_page'), sameName('proto', '__proto__')]).toEqual([false, false]);
});

test('no name is special', () => {
  const query = readParams(JSON.parse('{"__proto__": {"a": "1"}, "url": "https://example.com/?b=2", "then": "3"}'));
  expect(query.names()).toEqual(['__proto__', 'url', 'then']);
  expect([query.url, query.get('a'), query.get('b'), query.get('constructor')]).toEqual(Array(4).fill(undefined));
});

test('takes what a validator has made of the values, and any depth', () => {
  const loop = {};
  loop.again = loop;
  const query = readParams({ at: new Date(0), on: false, id: 1n, loop });
  expect(['at', 'on', 'id', 'loop'].map((name) => query.get(name))).toEqual([
    '1970-01-01T00:00:00.000Z',
    'false',
    '1',
    undefined,
  ]);
});

test.each([[undefined], [7], [Promise.resolve({})]])('refuses %s', (params) => {
  expect(() => readParams(params)).toThrow(ConfigError);
});
