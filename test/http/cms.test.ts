import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createAdaptorServer } from '@hono/node-server';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { validator } from 'hono/validator';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { toErrorReply, toErrorResponse } from '../../src/index.js';
import { useDatabase } from '../support/database.js';

// The CMS is run from the page itself, so that the two cannot drift apart.
const [, code] = /^```ts\n(.*?)^```/ms.exec(readFileSync(new URL('../../docs/cms.md', import.meta.url), 'utf8'));
const folder = new URL(`./.page-${process.pid}/`, import.meta.url);
mkdirSync(folder, { recursive: true });
writeFileSync(new URL('cms.ts', folder), code);
const { cms, posts } = await import(new URL('cms.ts', folder).href).finally(() => rmSync(folder, { recursive: true }));

const t = useDatabase({ posts });
const server = createAdaptorServer({ fetch: cms.fetch, overrideGlobalObjects: false });

beforeAll(async () => {
  vi.stubGlobal('db', t.db);
  await once(server.listen(0, '127.0.0.1'), 'listening');
});
afterAll(() => {
  vi.unstubAllGlobals();
  server.close();
});

async function call(method, path, body, ifMatch) {
  const response = await fetch(`http://127.0.0.1:${server.address().port}/posts${path}`, {
    method,
    body: typeof body === 'object' ? JSON.stringify(body) : body,
    headers: ifMatch ? { 'If-Match': ifMatch } : {},
  });
  return { status: response.status, etag: response.headers.get('ETag'), ...(await response.json()) };
}

const create = async (title) => `/${(await call('POST', '', { title })).data.id}`;

test('it is at most 45 formatted lines', () => {
  const biome = new URL('../../node_modules/@biomejs/biome/bin/biome', import.meta.url).pathname;
  const formatted = execFileSync('node', [biome, 'format', '--stdin-file-path=cms.ts'], {
    input: code,
    encoding: 'utf8',
  });
  expect(formatted).toBe(code);
  expect(code.trimEnd().split('\n').length).toBeLessThanOrEqual(45);
});

test('a client sets the fields and nothing else', async () => {
  const more = {
    id: 'mine',
    slug: 'admin',
    publishedAt: '2020-01-01T00:00Z',
    deletedAt: '2020-01-01T00:00Z',
    version: 9,
  };
  const kept = { title: 'Hello', slug: 'hello', publishedAt: null, deletedAt: null };
  const created = await call('POST', '', { title: ' Hello ', ...more });
  expect(created).toMatchObject({ status: 201, etag: '"1"', data: kept });
  const { id } = created.data;
  expect(id).not.toBe('mine');
  const updated = await call('PATCH', `/${id}`, { body: 'Text', ...more }, created.etag);
  expect(updated).toMatchObject({ status: 200, etag: '"2"', data: { ...kept, id, body: 'Text' } });
  expect(await call('GET', `/${id}`)).toEqual(updated);
  expect(await call('PATCH', `/${id}`, more, updated.etag)).toEqual(updated);
});

test('a bad body is a 400 or a 422, and writes nothing', async () => {
  for (const body of ['{"title":', '', 'title=Hello'])
    expect(await call('POST', '', body)).toMatchObject({
      status: 400,
      error: { message: 'The body is not valid JSON' },
    });
  for (const body of ['null', '[]', { title: ' ' }, { title: 'a\0' }])
    expect((await call('POST', '', body)).status).toBe(422);
  const { error } = await call('POST', '', { body: {} });
  expect(error.details.map(({ field }) => field)).toEqual(['title', 'body']);
  expect((await call('GET', '')).data).toEqual([]);
});

test('of edits to one version, one is written', async () => {
  const path = await create('Hello');
  expect((await call('PATCH', path, { body: 'a' })).status).toBe(428);
  const edits = await Promise.all([...'abcd'].map((body) => call('PATCH', path, { body }, '"1"')));
  expect(edits.map(({ status }) => status).sort()).toEqual([200, 412, 412, 412]);
  expect(await call('GET', path)).toEqual(edits.find(({ status }) => status === 200));
});

test('a second publish or restore is a 200', async () => {
  const path = await create('Hello');
  await create('Draft');
  const published = await call('POST', `${path}/publish`);
  expect(published).toMatchObject({ status: 200, data: { publishedAt: expect.any(String) } });
  expect(await call('POST', `${path}/publish`)).toEqual(published);
  expect((await call('DELETE', path)).status).toBe(200);
  expect((await call('GET', '')).data.map(({ title }) => title)).toEqual(['Draft']);
  const restored = await call('POST', `${path}/restore`);
  expect(restored).toMatchObject({ status: 200, data: { deletedAt: null } });
  expect(await call('POST', `${path}/restore`)).toEqual(restored);
  expect((await call('GET', '?published=true')).data).toEqual([restored.data]);
});

test('a post that is deleted or missing is a 404', async () => {
  const deleted = await create('Hello');
  await call('DELETE', deleted);
  const answers = [await call('POST', '/nothing/restore')];
  for (const path of [deleted, '/nothing', '/%00']) {
    answers.push(await call('GET', path), await call('DELETE', path), await call('POST', `${path}/publish`));
    answers.push(await call('PATCH', path, { title: 'a' }, '"1"'), await call('PATCH', path, {}, '"1"'));
  }
  for (const answer of answers) expect(answer).toMatchObject({ status: 404, error: { code: 'not_found_error' } });
});

test("each framework's own error for a body that is not JSON is a 400", async () => {
  const headers = { 'content-type': 'application/json' };
  const sent = { method: 'POST', headers, body: '{secret' };
  const hono = new Hono()
    .post(
      '/',
      validator('json', (body) => body),
    )
    .onError(toErrorResponse);
  const fastify = Fastify().post('/', () => '');
  fastify.setErrorHandler((error) => toErrorResponse(error));
  const app = express().use(express.json(), (error, _req, res, _next) => res.json(toErrorReply(error).body));
  const listener = app.listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const bodies = [
    await (await hono.request('/', sent)).json(),
    (await fastify.inject({ ...sent, url: '/' })).json(),
    await (await fetch(`http://127.0.0.1:${listener.address().port}`, sent)).json(),
  ];
  listener.close();
  for (const { error } of bodies) expect(error).toEqual({ message: 'The body is not valid JSON', code: 'param_error' });
  expect(toErrorReply(new SyntaxError('Invalid regular expression')).status).toBe(500);
});

test("another service's complaint about JSON is the server's fault", () => {
  const refused = Object.assign(new Error('400 Invalid JSON schema for a tool'), { status: 400 });
  const garbled = Object.assign(new SyntaxError('Unexpected end of JSON input'), { status: 502 });
  expect([refused, garbled].map((error) => toErrorReply(error).status)).toEqual([500, 500]);
});
