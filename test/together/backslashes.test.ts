import { sql } from 'drizzle-orm';
import { pgTable, text } from 'drizzle-orm/pg-core';
import { describe, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { useDatabase } from '../support/database.js';
import { runScenario } from './scenario.js';
import { defineTables } from './schema.js';

/** Runs `work` where a backslash in a plain string literal is an escape. From version 19, as in PGlite, it never is. */
function withOldStrings(t, work) {
  return t.db.transaction(async (tx) => {
    await tx.execute(sql`select set_config('standard_conforming_strings', 'off', true)
      where current_setting('server_version_num')::int < 190000`);
    return work(tx);
  });
}

// A backslash in our SQL is safe only in an E'' literal.
const fragile = (statements) =>
  statements.filter((text) => text.replace(/\bE'(?:[^'\\]|\\.|'')*'/g, '').includes('\\'));

describe.each(['position', 'rank'])('with standard_conforming_strings off, and %ss', (list) => {
  const tables = defineTables(list);
  const t = useDatabase(tables);

  test('every concern gives the same results', async () => {
    const expected = await runScenario(t.db, tables);
    await t.reset();
    expect(await withOldStrings(t, (tx) => runScenario(tx, tables))).toEqual(expected);
    expect(fragile(t.statements)).toEqual([]);
  });
});

describe('with standard_conforming_strings off', () => {
  const notes = pgTable(
    'notes',
    {
      ...c.idColumn({ type: 'identity' }),
      title: text('title').default('a\\b'),
      ...c.slugColumn({ from: 'title', column: text('slug') }),
      ...c.stateColumn({ states: ['in\\out', 'done'] }),
      ...c.tagsColumn(),
      path: text('path'),
    },
    (t) => c.concernIndexes(t),
  );
  const t = useDatabase({ notes }, { after: `alter table notes alter path set default E'c:\\\\new'` });

  test("users' backslashes stay text, in values, defaults, searches and filters", () =>
    withOldStrings(t, async (tx) => {
      const rows = await c.createRows(tx, notes, [{ title: '\\n%', tags: ['\\'], path: '\\' }, ...Array(20).fill({})]);
      expect(rows.slice(0, 2)).toMatchObject([
        { title: '\\n%', tags: ['\\'], path: '\\', state: 'in\\out' },
        { title: 'a\\b', path: 'c:\\new' },
      ]);
      expect(await tx.$count(notes, c.containsText(notes.title, '\\n%'))).toBe(1);
      expect(await tx.$count(notes, c.inState(notes, 'in\\out'))).toBe(21);
      expect(await c.checkDatabase(tx, [notes])).toEqual([]);
    }));

  test('only blank slugs are backfilled', async () => {
    await t.query(`insert into notes (title, slug) values ('One', 'kept'), ('Two', ' ')`);
    await withOldStrings(t, (tx) => c.backfillSlugs(tx, notes));
    expect(await t.query('select slug from notes order by id')).toEqual([{ slug: 'kept' }, { slug: 'two' }]);
  });
});
