import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { bigint, bigserial, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, onTestFinished, test, vi } from 'vitest';
import * as c from '../../src/index.js';
import { migration, useDatabase } from '../support/database.js';

const page = readFileSync(new URL('../../docs/adoption.md', import.meta.url), 'utf8');
const t = useDatabase({});

const ROWS = {
  articles: `insert into articles (section_id, title, slug, position, created_at, updated_at)
    select *, '2020-05-01', '2020-05-01' from (values
      (1, 'Go', null, 5), (1, 'Go', 'go', 2), (1, 'Go', '', 2), (2, 'Stop', '', null), (2, 'Go on', 'go', 4), (3, 'Old', 'kept', 1)
    ) as given`,
  orders: `insert into orders (name, api_key) values ('Foxes', 'old key'), ('Foxes', null)`,
  lines: 'insert into lines (order_id) values (1), (1), (2)',
};

async function runSql(block) {
  for (const statement of block.split(/;\n/).filter((text) => text.trim())) {
    await t.query(statement);
    const [, created] = /create table (\w+)/.exec(statement) ?? [];
    if (created) await t.query(ROWS[created]);
  }
}

/** The step that the page gives in words: drizzle-kit's migration, less NOT NULL on the columns that the page names. */
async function migrate(schema) {
  const id = () => bigserial('id', { mode: 'number' }).primaryKey();
  const orders = pgTable('orders', { id: id(), name: text().notNull(), card: text(), apiKey: text('api_key') });
  const lines = pgTable('lines', {
    id: id(),
    orderId: bigint('order_id', { mode: 'number' }).references(() => orders.id),
  });
  const [sentence] = /which PostgreSQL refuses.*?\(or/s.exec(page);
  const named = [...sentence.matchAll(/`(\w+)`/g)].map(([, name]) => `ADD COLUMN "${name}"`);
  for (const statement of await migration({ orders, lines }, schema)) {
    await t.query(named.some((part) => statement.includes(part)) ? statement.replace(' NOT NULL', '') : statement);
  }
}

/** Runs the page from top to bottom, and gives what it exports and prints. */
async function runPage() {
  const steps = [...page.matchAll(/^```(ts|sql)\n(.*?)^```|^### 1\. Migrate/gms)].map(([, language, code]) => {
    if (!language) return 'await migrate({ orders, lines, slugHistory, auditLog });';
    return language === 'ts' ? code : `await runSql(${JSON.stringify(code)});`;
  });
  const folder = new URL(`./.page-${process.pid}/`, import.meta.url);
  onTestFinished(() => {
    vi.unstubAllGlobals();
    rmSync(folder, { recursive: true });
  });
  mkdirSync(folder, { recursive: true });
  writeFileSync(new URL('page.ts', folder), ['const { db, runSql, migrate, console } = page;', ...steps].join('\n'));
  const printed = [];
  vi.stubGlobal('page', { db: t.db, runSql, migrate, console: { log: (...parts) => printed.push(parts.join(' ')) } });
  return { ...(await import(new URL('page.ts', folder).href)), printed };
}

test('the steps of the page leave sound tables that helpers can write to', async () => {
  const { articles, orders, lines, remaining, printed } = await runPage();
  expect(printed).toEqual([...[...page.matchAll(/^\/\/ (.*)/gm)].map(([, line]) => line), '4 slugs']);
  expect(remaining).toEqual([]);

  await c.createRow(t.db, articles, { sectionId: 1, title: 'Go' });
  const rows = await t.db.select().from(articles).orderBy(articles.sectionId, c.byPosition(articles));
  expect(rows.map(({ slug, position }) => `${position} ${slug}`).join(', ')).toBe(
    '1 go, 2 go-3, 3 go-2, 4 go-4, 1 go-on, 2 stop, 1 kept',
  );

  const db = c.scoped(t.db, { tenant: 'acme' });
  await c.createRow(db, lines, { orderId: 2 });
  await c.createRow(db, orders, { name: 'Foxes' });
  const old = { state: 'open', tags: [], enabled: false, publishedAt: expect.any(Date), linesCount: 2 };
  expect(await db.select().from(orders).where(c.matchesSearch(orders, 'fox'))).toMatchObject([
    { ...old, number: 'ORD-00001', slug: 'foxes', token: expect.stringMatching(/^\w{32}$/) },
    { ...old, number: 'ORD-00002', slug: 'foxes-2', secret: null },
    { number: 'ORD-00003', slug: 'foxes-3', linesCount: 0 },
  ]);
  expect(await c.findBySecret(db, orders, 'old key')).toMatchObject({ id: 1, apiKey: null });
});

test('the page adds every column set', () => {
  const sets = Object.keys(c).filter((name) => /Columns?$/.test(name) && name !== 'publicColumns');
  expect(sets.filter((name) => !page.includes(`...${name}(`))).toEqual([]);
});
