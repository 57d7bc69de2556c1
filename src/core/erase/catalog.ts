import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { type Database, selectValues, type Transaction } from '../../drizzle/database.js';
import { regclass, sqlName } from '../../drizzle/insert.js';
import { tablesGivenTo } from '../../drizzle/schema.js';
import { type Model, modelOf } from '../concern/model.js';
import { ConfigError } from '../errors.js';
import { keepsValues, servedTables } from './forget.js';

/** A table that a delete can reach through foreign keys, as the catalog has it. */
interface StoredTable {
  id: string;
  schema: string;
  name: string;
  /** The search path finds it without its schema. */
  visible: boolean;
  columns: string[];
  /** The role may read and lock its rows. */
  permitted: boolean;
  /** Row-level security applies to the role, and does not to a foreign key. */
  filtered: boolean;
  /** A trigger or a rule acts on its deletes. */
  triggered: boolean;
}

/** A foreign key that carries a write on to its own rows. It names tables by their ids, and columns by their SQL names. */
export interface Cascade {
  parent: string;
  child: string;
  from: string[];
  to: string[];
  /** An update gives the child the parent's new values, rather than NULL or a default. */
  copies: boolean;
}

export interface CascadeTable extends StoredTable {
  definition: Model | undefined;
  /** Set where its definition has been found, and has a concern that keeps values outside the rows. */
  model: Model | undefined;
  /** It has no such definition, yet a side table has entries about it. */
  unknown: boolean;
}

/** The part of the database through which a write to one table reaches rows that have something to erase. */
export interface Cascades {
  root: string;
  tables: ReadonlyMap<string, CascadeTable>;
  links: readonly Cascade[];
}

type Name = Pick<StoredTable, 'schema' | 'name'>;

interface Catalog {
  root: string;
  tables: StoredTable[];
  links: Cascade[];
  /** The tables that are laid out as the library's side tables are, whether or not this process has defined them. */
  sides: Name[];
}

export function identifierOf({ schema, name }: Name): SQL {
  return sql`${sql.identifier(schema)}.${sql.identifier(name)}`;
}

/** The name as a `Model` would have it. */
export function shownName({ schema, name, visible }: StoredTable): string {
  return visible ? name : `${schema}.${name}`;
}

/** The error for rows that a write takes along, and that the erasure cannot follow. `fate` says what takes them along. */
export function refusal({ name }: Model, tables: Iterable<CascadeTable>, fate: string, cause: string): ConfigError {
  const names = Array.from(tables, shownName).sort().join(', ');
  return new ConfigError(`${name}: erase cannot reach the rows of ${names} that ${fate}. ${cause}`);
}

function namesAt(table: string, numbers: string): SQL {
  return sql.raw(`array(select attname from unnest(${numbers}) with ordinality as part(number, place)
    join pg_attribute on attrelid = ${table} and attnum = number order by place)`);
}

/** What to read the catalog for. The default is a delete. */
export interface Route {
  /** An update of these columns, by their SQL names. */
  updated?: readonly string[];
  /** The ids of further tables to describe. */
  others?: readonly string[];
}

function listed(texts: readonly string[]): SQL {
  return sql`(select json_array_elements_text(${JSON.stringify(texts)}::text::json))`;
}

/** The foreign keys that carry the write on, at any remove. */
function followed(table: PgTable, { updated }: Route): SQL {
  const acts = sql.raw(`next.contype = 'f' and next.conparentid = 0
    and ${updated ? "next.confupdtype in ('c', 'n', 'd')" : "next.confdeltype = 'c'"}`);
  const numbers =
    updated && sql`array(select attnum from pg_attribute where attrelid = confrelid and attname in ${listed(updated)})`;
  const fields = sql.raw('next.conname, next.conrelid, next.conkey, next.confrelid, next.confkey, next.confupdtype');
  return sql`select ${fields} from pg_constraint as next
      where ${acts} and confrelid = ${regclass(table)} ${numbers && sql`and confkey && ${numbers}`}
    union select ${fields} from cascades join pg_constraint as next on next.confrelid = cascades.conrelid
      where ${acts} ${updated && sql`and next.confkey && cascades.conkey`}`;
}

/** In `tgtype`, the bit of a trigger on DELETE. */
const ON_DELETE = 8;

async function readCatalog(tx: Transaction, table: PgTable, route: Route): Promise<Catalog> {
  const { json } = await selectValues(tx, {
    json: sql<string>`(with recursive cascades as (${followed(table, route)}), reached(id) as (
        select ${regclass(table)}::oid union select conrelid from cascades
        union select id::oid from ${listed(route.others ?? [])} as others(id)
      ) select json_build_object(
        'root', ${regclass(table)}::oid::text,
        'tables', array(select json_build_object('id', id::text, 'schema', nspname, 'name', relname,
            'visible', pg_table_is_visible(id), 'filtered', row_security_active(id),
            'triggered', relhasrules or exists (select from pg_trigger
              where not tgisinternal and tgtype & ${sql.raw(`${ON_DELETE}`)} > 0
                and id in (tgrelid, pg_partition_root(tgrelid))),
            'permitted', has_schema_privilege(relnamespace, 'usage') and has_table_privilege(id, 'select')
              and has_any_column_privilege(id, 'update'),
            'columns', array(select attname from pg_attribute where attrelid = id))
          from reached join pg_class on pg_class.oid = id join pg_namespace on pg_namespace.oid = relnamespace),
        'links', array(select json_build_object('parent', confrelid::text, 'child', conrelid::text,
            'from', ${namesAt('conrelid', 'conkey')}, 'to', ${namesAt('confrelid', 'confkey')}, 'copies', confupdtype = 'c')
          from cascades order by conrelid, conname),
        'sides', array(select json_build_object('schema', nspname, 'name', relname)
          from pg_class join pg_namespace on pg_namespace.oid = relnamespace
          where (select count(*) from reached) > 1
            and relkind in ('r', 'p') and not relispartition and relpersistence <> 't'
            and has_schema_privilege(relnamespace, 'usage') and has_table_privilege(pg_class.oid, 'select')
            and 2 = (select count(*) from pg_attribute
              where attrelid = pg_class.oid and attname in ('table_name', 'row_key')))
      )::text)`,
  });
  return JSON.parse(json);
}

function usedBy({ concerns }: Model): PgTable[] {
  return concerns.flatMap((concern) => concern.definition.tables?.(concern) ?? []);
}

/** The definitions that the process knows of. Those nearest to the call come first. */
export function definitionsFor(tx: Database, root: Model): Model[] {
  const near = new Set([root.table]);
  for (const table of near) for (const used of usedBy(modelOf(table))) near.add(used);
  return [...near, ...tablesGivenTo(tx), ...servedTables().values()].map(modelOf);
}

/** The columns count too, since a process may have a table of the same name for another database. */
function defines(tx: Transaction, { name, schema, columns }: Model, stored: StoredTable): boolean {
  const isNamed = name === stored.name && (schema ? schema === stored.schema : stored.visible);
  return isNamed && Object.values(columns).every((column) => stored.columns.includes(sqlName(tx, column)));
}

/** For each table, whether any of the side tables has an entry about it. */
async function haveEntries(
  tx: Transaction,
  tables: readonly StoredTable[],
  sides: readonly Name[],
): Promise<boolean[]> {
  if (tables.length === 0 || sides.length === 0) return [];
  const fields = tables.map((table, index) => {
    const names = [shownName(table), `${table.schema}.${table.name}`];
    const tests = sides.map(
      (side) => sql`exists (select from ${identifierOf(side)} where table_name::text in ${names})`,
    );
    return [index, sql.join(tests, sql` or `)];
  });
  return Object.values(await selectValues(tx, Object.fromEntries(fields))) as boolean[];
}

/** Reads the cascades from the catalog, which also has the foreign keys that no definition declares. */
export async function cascadesFrom(tx: Transaction, model: Model, route: Route = {}): Promise<Cascades> {
  const { root, tables: stored, links, sides } = await readCatalog(tx, model.table, route);
  const definitions = stored.length > 1 ? definitionsFor(tx, model) : [];
  const tables = stored.map((table): CascadeTable => {
    const found = table.id === root ? [model] : definitions.filter((each) => defines(tx, each, table));
    const keeping = found.find(keepsValues);
    return { ...table, definition: keeping ?? found[0], model: keeping, unknown: false };
  });
  const strangers = tables.filter((table) => !table.model && table.id !== root);
  for (const [index, unknown] of (await haveEntries(tx, strangers, sides)).entries())
    strangers[index]!.unknown = unknown;

  // A table with nothing to erase is followed only on the way to one that has something.
  const wanted = new Set(tables.filter((table) => table.model ?? table.unknown).map(({ id }) => id));
  for (const id of wanted) for (const link of links) if (link.child === id) wanted.add(link.parent);
  return {
    root,
    tables: new Map(tables.map((table) => [table.id, table])),
    links: links.filter(({ child }) => wanted.has(child)),
  };
}
