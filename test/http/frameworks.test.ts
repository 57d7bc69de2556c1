import { once } from 'node:events';
import type { Server } from 'node:http';
import { createAdaptorServer } from '@hono/node-server';
import { bigint, integer, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import {
  containsText,
  defineList,
  successBody,
  successResponse,
  toErrorReply,
  toErrorResponse,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const posts = pgTable('posts', {
  id: integer().primaryKey(),
  title: text().notNull(),
  big: bigint({ mode: 'bigint' }),
  createdAt: timestamp('created_at', { withTimezone: true }),
});
const t = useDatabase({ posts }, { reset: false });

const options = {
  filters: {
    id: { operators: ['gte', 'lt', 'in'] },
    title: { operators: ['in'] },
    createdAt: { operators: ['lte'] },
    q: { with: (value) => containsText(posts.title, value) },
    broken: { with: () => posts.missing.column },
  },
  sort: { fields: ['id', 'title'] },
};
const lists = {
  pages: defineList(posts, options),
  cursors: defineList(posts, { ...options, pagination: { type: 'cursor' } }),
};

beforeAll(() =>
  t.db.insert(posts).values(
    ['Ant', 'Bee, queen', 'Cat 50%', 'Dög', 'Eel'].map((title, index) => ({
      id: index + 1,
      title,
      big: 9007199254740993n,
      createdAt: new Date(Date.UTC(2026, 2, index + 1, 15)),
    })),
  ),
);

async function respond(name, params) {
  const { rows, meta, headers } = await lists[name](t.db, params);
  return successResponse(rows, { meta, headers });
}

function honoServer() {
  const app = new Hono().get('/:list', (c) => respond(c.req.param('list'), c.req.raw)).onError(toErrorResponse);
  // The adapter's own Request and Response would stay behind for the other test files of this process.
  return createAdaptorServer({ fetch: app.fetch, overrideGlobalObjects: false });
}

function expressServer(parser, paramsOf) {
  return express()
    .set('query parser', parser)
    .get('/:list', async (req, res) => {
      const { rows, meta, headers } = await lists[req.params.list](t.db, paramsOf(req));
      res.set(headers).json(successBody(rows, { meta }));
    })
    .use((error, _req, res, _next) => {
      const { status, body } = toErrorReply(error);
      res.status(status).json(body);
    });
}

async function fastifyServer(paramsOf) {
  const app = Fastify()
    .get('/:list', (request) => respond(request.params.list, paramsOf(request)))
    .setErrorHandler((error, _request, reply) => {
      const { status, body } = toErrorReply(error);
      return reply.code(status).send(body);
    });
  await app.ready();
  return app.server;
}

const parsed = (request) => request.query;
const whole = (request) => new URL(request.originalUrl, `http://${request.host}`);

describe.each([
  ['Hono', honoServer, true],
  ['Express, with the URL', () => expressServer('simple', whole), true],
  ['Express, with the simple parser', () => expressServer('simple', parsed), false],
  ['Express, with the extended parser', () => expressServer('extended', parsed), false],
  ['Fastify, with the URL', () => fastifyServer(whole), true],
  ['Fastify, with its parser', () => fastifyServer(parsed), false],
])('%s', (_, create, knowsUrl) => {
  let server: Server;
  beforeAll(async () => {
    server = (await create()).listen(0, '127.0.0.1');
    await once(server, 'listening');
  });
  afterAll(() => server.close().closeAllConnections());

  async function get(path) {
    const response = await fetch(new URL(path, `http://127.0.0.1:${server.address().port}`));
    const body = await response.json();
    return { status: response.status, headers: response.headers, body, ids: body.data?.map((row) => row.id) };
  }

  test('serves a filtered, sorted page with its headers', async () => {
    const { status, headers, body, ids } = await get('/pages?id[gte]=2&sort=-title&per_page=3');
    expect([status, ids, headers.get('x-total-count')]).toEqual([200, [5, 4, 3], '4']);
    expect(body).toMatchObject({ success: true, meta: { total: 4, page: 1, perPage: 3, totalPages: 2 } });
    expect(body.data[0]).toEqual({
      id: 5,
      title: 'Eel',
      big: '9007199254740993',
      createdAt: '2026-03-05T15:00:00.000Z',
    });
    const next = /<([^>]+)>; rel="next"/.exec(headers.get('link'))?.[1];
    expect(next && (await get(next)).ids).toEqual(knowsUrl ? [2] : undefined);
  });

  test('reads every form of parameter alike', async () => {
    const cases = {
      'id=1&id=3': [1, 3],
      'id[]=1&id[]=3': [1, 3],
      'id%5Bin%5D=1,3': [1, 3],
      [Array.from({ length: 150 }, (_, index) => `id=${index + 4}`).join('&')]: [4, 5],
      'id=2&id=4&id[lt]=3': [2],
      'title[in]=Ant,Eel': [1, 5],
      'title[in][]=Bee,+queen': [2],
      'title=D%C3%B6g': [4],
      'q=50%25': [3],
      'created_at[lte]=2026-03-02': [1, 2],
      'createdAt=2026-03-01T17:00+02:00': [1],
      'title=&page[x]=2&__proto__[id]=1&constructor=1&url=/?id=1': [1, 2, 3, 4, 5],
    };
    for (const [search, expected] of Object.entries(cases)) {
      expect((await get(`/pages?${search}`)).ids, search).toEqual(expected);
    }
  });

  test('walks by cursor', async () => {
    const first = await get('/cursors?per_page=3&sort=-id');
    const second = await get(`/cursors?per_page=3&sort=-id&cursor=${first.headers.get('x-next-cursor')}`);
    expect([...first.ids, ...second.ids]).toEqual([5, 4, 3, 2, 1]);
    expect(second.body.meta).toMatchObject({ hasMore: false, nextCursor: null });
  });

  test('answers all of a request’s faults with one 400, and a bug with a bare 500', async () => {
    const { status, body } = await get('/cursors?id[gte]=x&title[like]=a&q=%00&cursor=x');
    expect([status, body.error.code]).toEqual([400, 'param_error']);
    expect(body.error.details.map(({ field }) => field)).toEqual(['id[gte]', 'title[like]', 'q', 'cursor']);
    const broken = await get('/pages?broken=1');
    expect([broken.status, broken.body.error]).toEqual([500, { message: 'Internal server error' }]);
  });

  test('keeps a client’s text out of the headers', async () => {
    const { status, headers } = await get('/pages?per_page=1&note=%0D%0AX-Note:+1%3E;+rel=%22x%22,%E2%98%83');
    expect([status, headers.get('x-note')]).toEqual([200, null]);
    const relations = headers
      .get('link')
      ?.split(', ')
      .map((link) => /^<[!-;=?-~]+>; rel="(\w+)"$/.exec(link)?.[1]);
    expect(relations).toEqual(knowsUrl ? ['first', 'next', 'last'] : undefined);
  });
});

test('a handler from Request to Response, as in Next.js', async () => {
  const GET = (request) => respond('pages', request).catch(toErrorResponse);
  const response = await GET(new Request('https://example.com/api/posts?id[in]=2,3&per_page=1'));
  expect(response.headers.get('link')).toContain('<https://example.com/api/posts?');
  expect(await response.json()).toMatchObject({ data: [{ id: 2 }], meta: { total: 2 } });
  expect((await GET(new Request('https://example.com/api/posts?id=x'))).status).toBe(400);
});
