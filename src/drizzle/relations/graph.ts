import { type SQL, type SQLChunk, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import type { Database } from '../database.js';
import { columnsOf, isTable, nameOf, schemaOf, tableOf } from '../tables.js';
import {
  type ColumnsV1,
  clauseAfter,
  type Finder,
  isMany,
  type RelationV0,
  type RelationV1,
  type TableConfig,
} from './internals.js';

/** A table among a database's relations. In 1.0 it may be a view or a subquery too. */
export interface Node {
  readonly source: object;
  readonly relationNames: readonly string[];
  relation(name: string): Relation | undefined;
}

/** One of Drizzle's relations, the same for both versions. */
export interface Relation {
  readonly many: boolean;
  readonly target: Node;
  /** The table between the two, which only 1.0 can have. */
  readonly junction: object | undefined;
  /** The keys of the target's columns that the relation compares. */
  readonly targetKeys: readonly string[];
  /** What ties the rows together, for these aliases of the tables. */
  conditions(source: PgTable, target: PgTable, junction: PgTable | undefined): SQL[];
}

function isSameTable(a: object, b: PgTable): boolean {
  return isTable(a) && nameOf(a) === nameOf(b) && schemaOf(a) === schemaOf(b);
}

function sourceOf({ table, columns }: TableConfig): object {
  return table ?? tableOf(Object.values(columns!)[0]!);
}

function keyIn(table: object, { name }: PgColumn): string {
  return Object.entries(columnsOf(table)).find(([, column]) => column.name === name)![0];
}

function equalities(a: PgTable, left: readonly PgColumn[], b: PgTable, right: readonly PgColumn[]): SQL[] {
  return left.map((column, at) => sql`${columnsOf(a)[keyIn(a, column)]} = ${columnsOf(b)[keyIn(b, right[at]!)]}`);
}

function relationV0(own: RelationV0, finder: Finder): Relation | undefined {
  const config = Object.values(finder.schema).find((other) => isSameTable(sourceOf(other), own.referencedTable));
  if (!config) return undefined;
  const [reverse, ...others] = (Object.values(config.relations) as RelationV0[]).filter((other) =>
    own.relationName
      ? other !== own && other.relationName === own.relationName
      : other.referencedTable === own.sourceTable,
  );
  const mirrored = others.length === 0 ? reverse?.config : undefined;
  const [from, to] = own.config ? [own.config.fields, own.config.references] : [mirrored?.references, mirrored?.fields];
  if (!from || !to) return undefined;
  return {
    many: isMany(own),
    target: nodeFor(config, finder),
    junction: undefined,
    targetKeys: to.map((column) => keyIn(own.referencedTable, column)),
    conditions: (source, target) => equalities(source, from, target, to),
  };
}

/** The relation's own `where`, as Drizzle would write it for this alias. */
function filterOf({ where }: RelationV1, table: PgTable, { schema, dialect }: Finder): SQL[] {
  if (typeof where !== 'object') return [];
  const chunks: SQLChunk[] = [];
  const tableConfig = { table, relations: {} };
  // Below the top level, Drizzle keeps the alias that it is given.
  dialect.collectRelationalQuery(
    { schema, table, tableConfig, queryConfig: { where }, mode: 'many', depth: 1 },
    chunks,
  );
  const condition = clauseAfter(chunks, ' where ');
  return condition ? [condition] : [];
}

function relationV1(own: RelationV1, finder: Finder): Relation {
  const plain = (columns: ColumnsV1): PgColumn[] => columns.map(({ _ }) => _.column);
  const [from, to] = [plain(own.sourceColumns), plain(own.targetColumns)];
  const { through, targetTable } = own;
  return {
    many: own.relationType === 'many',
    target: nodeFor(finder.schema[own.targetTableName]!, finder),
    junction: own.throughTable,
    targetKeys: isTable(targetTable) ? to.map((column) => keyIn(targetTable, column)) : [],
    conditions: (source, target, junction) => [
      ...(through && junction
        ? [
            ...equalities(source, from, junction, plain(through.source)),
            ...equalities(junction, plain(through.target), target, to),
          ]
        : equalities(source, from, target, to)),
      ...filterOf(own, own.isFilterReversed ? source : target, finder),
    ],
  };
}

const nodes = /* @__PURE__ */ new WeakMap<TableConfig, Node>();

/** The same object for the same table of the same relations. */
export function nodeFor(config: TableConfig, finder: Finder): Node {
  const known = nodes.get(config);
  if (known) return known;
  const relations = new Map<string, Relation | undefined>();
  const node: Node = {
    source: sourceOf(config),
    relationNames: Object.keys(config.relations),
    relation(name) {
      const own = Object.hasOwn(config.relations, name) ? config.relations[name] : undefined;
      if (own && !relations.has(name)) {
        relations.set(name, 'targetTable' in own ? relationV1(own, finder) : relationV0(own, finder));
      }
      return relations.get(name);
    },
  };
  nodes.set(config, node);
  return node;
}

/** `db.query.posts` for `posts`, or `undefined` where the database was not given the table. */
export function finderOf(db: Database, table: PgTable): Finder | undefined {
  const finders = (db as { query?: Record<string, Finder> }).query ?? {};
  return Object.values(finders).find((finder) => isSameTable(finder.table, table));
}

export function nodeOf(finder: Finder): Node {
  return nodeFor(finder.tableConfig, finder);
}
