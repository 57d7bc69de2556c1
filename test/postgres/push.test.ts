import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { afterAll, beforeEach, expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { drizzleHomes, root } from '../package/project.js';
import { describeServer, drizzleMajor, useServer } from '../support/server.js';
import * as schema from '../tools/schema.js';

const { ranked, tagged, nullableScope, numberedLater, ...settled } = schema;

describeServer('drizzle-kit push', () => {
  const t = useServer({}, { reset: false });
  const folder = mkdtempSync(join(tmpdir(), 'drizzle-concerns-push-'));
  const modules = join(drizzleHomes[drizzleMajor === 0 ? 'stable' : 'rc'], 'node_modules');
  const { bin } = JSON.parse(readFileSync(join(modules, 'drizzle-kit/package.json'), 'utf8'));
  beforeEach(() => t.query('drop schema public cascade; create schema public'));
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  /** Runs the kit's own command on these tables of the schema, with no terminal, and gives what it prints. */
  function push(tables) {
    if (mkdirSync(join(folder, 'node_modules'), { recursive: true }))
      symlinkSync(join(modules, 'drizzle-orm'), join(folder, 'node_modules/drizzle-orm'));
    const stdin = { contents: `export { ${Object.keys(tables)} } from './test/tools/schema.ts'`, resolveDir: root };
    buildSync({ stdin, bundle: true, platform: 'node', external: ['drizzle-orm'], outfile: join(folder, 'schema.js') });
    const flags = ['--dialect=postgresql', '--schema=schema.js', `--url=${t.directUrl}`, '--verbose'];
    const command = [join(modules, 'drizzle-kit', bin['drizzle-kit']), 'push', ...flags];
    const env = { ...process.env, NO_COLOR: '1' };
    const { stdout, stderr } = spawnSync(process.execPath, command, { cwd: folder, env, encoding: 'utf8' });
    return stdout + stderr;
  }
  const statementsIn = (output) => output.match(/^(ALTER|CREATE|DROP|TRUNCATE) .*/gim) ?? [];

  test('finds nothing the second time, and checkDatabase mends the policies that 0.31 leaves bare', async () => {
    expect(push(settled)).toContain('Changes applied');
    const problems = await c.checkDatabase(t.db, settled);
    const bare = problems.filter(({ code }) => code === 'policy_without_condition');
    expect(bare.map(({ table }) => table).sort()).toEqual(
      drizzleMajor === 0 ? ['audit_log', 'everything', 'slug_history'] : [],
    );
    for (const { statements } of problems) for (const statement of statements) await t.query(statement);
    await c.createRow(t.db, schema.everything, { name: 'One', tenantId: 'a' });

    // Kit 0.31 reads the columns of any composite key in no fixed order. PostgreSQL 15 happens to give the right one.
    const [{ version }] = await t.query(`select current_setting('server_version_num')::int / 10000 as version`);
    const isChance = (statement) => drizzleMajor === 0 && version > 15 && statement.includes('slug_history_pkey');
    const second = push(settled);
    expect(second).toMatch(/No changes detected|Changes applied/);
    expect(statementsIn(second).filter((statement) => !isChance(statement))).toEqual([]);
    expect(await c.checkDatabase(t.db, settled)).toEqual([]);
    expect(await t.query(`select count(*)::int from pg_policies where qual ~ 'drizzle_concerns.tenant'`)).toEqual([
      { count: 3 },
    ]);
  });

  test('repeats only the statements that the docs list, and they rewrite no row', async () => {
    const tables = { ranked, tagged, nullableScope, numberedLater };
    push(tables);
    await c.createRow(t.db, ranked, { name: 'One' });
    await c.createRow(t.db, tagged, { name: 'One' });
    const stored = () =>
      t.query(`select pg_relation_filenode(tableoid), xmin::text from ranked
      union all select pg_relation_filenode(tableoid), xmin::text from tagged`);
    const before = await stored();
    const collation = expect.stringContaining('"rank" SET DATA TYPE text collate "C"');
    const onOldKit = [
      expect.stringContaining('DROP CONSTRAINT "nullable_scope_slug_key"'),
      expect.stringContaining('DROP INDEX "numbered_later_sequence_null_key"'),
      collation,
      expect.stringContaining(`"tags" SET DEFAULT '{}'`),
      expect.stringContaining('CREATE UNIQUE INDEX "numbered_later_sequence_null_key"'),
      expect.stringContaining('ADD CONSTRAINT "nullable_scope_slug_key" UNIQUE NULLS NOT DISTINCT'),
    ];
    expect(statementsIn(push(tables))).toEqual(drizzleMajor === 0 ? onOldKit : [collation]);
    expect(await stored()).toEqual(before);

    await c.createRow(t.db, nullableScope, { name: 'One' });
    expect(push(tables).includes('Do you want to truncate')).toBe(drizzleMajor === 0);
    expect([await t.db.$count(nullableScope), await c.checkDatabase(t.db, tables)]).toEqual([1, []]);
  });
});
