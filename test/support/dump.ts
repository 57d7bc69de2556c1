import type { Fixture } from './fixture.js';

/** The tables that hold the text anywhere in any row, in any case. */
export async function tablesWith(t: Pick<Fixture, 'query'>, text: string): Promise<string[]> {
  const tables = await t.query(`select format('%I.%I', schemaname, tablename) as path, tablename::text as name
    from pg_tables where schemaname not in ('pg_catalog', 'information_schema') order by 2`);
  const found: string[] = [];
  for (const { path, name } of tables) {
    const rows = await t.query(`select dumped::text as text from ${path} as dumped`);
    if (rows.some((row) => String(row.text).toLowerCase().includes(text.toLowerCase()))) found.push(String(name));
  }
  return found;
}
