import type { PgTable } from 'drizzle-orm/pg-core';
import { type Model, modelOf } from '../../core/concern/model.js';
import { ConfigError } from '../../core/errors.js';
import type { Database } from '../../drizzle/database.js';
import { finderOf, type Node, nodeOf, type Relation } from '../../drizzle/relations/graph.js';
import type { Finder } from '../../drizzle/relations/internals.js';
import { type Columns, isTable, keysOf } from '../../drizzle/tables.js';

/** A relation that a list may follow. */
export interface Step {
  readonly relation: Relation;
  readonly model: Model;
  readonly junction: PgTable | undefined;
  /** A unique key of the target lets it match one row at most, which Drizzle's `one` does not promise. */
  readonly isUnique: boolean;
}

export type Refuse = (problem: string) => never;

export function requireFinder(db: Database, { table, name }: Model): Finder {
  const finder = finderOf(db, table);
  if (finder) return finder;
  throw new ConfigError(
    `${name}: this list follows relations, and db.query lacks the table. Give drizzle() the tables and their relations.`,
  );
}

/** The table's relations. Only a database knows them, and `openapi()` may be called without one. */
export function requireNode(db: Database | undefined, model: Model): Node {
  if (db) return nodeOf(requireFinder(db, model));
  throw new ConfigError(
    `${model.name}: this list names the columns of relations, which only the database knows. Call openapi(db).`,
  );
}

export function stepTo(from: Node, name: string, refuse: Refuse): Step {
  const { relationNames: names } = from;
  if (!names.includes(name)) refuse(`names no relation "${name}". Use one of: ${names.join(', ') || '(it has none)'}.`);
  const relation =
    from.relation(name) ??
    refuse(`cannot tell the columns of "${name}". Give the relation its fields, or a relationName.`);
  const { target, junction, targetKeys } = relation;
  if (!isTable(target.source) || (junction && !isTable(junction))) {
    return refuse(`follows "${name}" to a view or a subquery, whose hidden rows a list cannot tell.`);
  }
  const isCovered = keysOf(target.source).unique.some(
    ({ keys, partial }) => !partial && keys.every((key) => targetKeys.includes(key)),
  );
  return {
    relation,
    model: modelOf(target.source),
    junction: junction as PgTable | undefined,
    isUnique: isCovered && !junction,
  };
}

/** A table's model, in which the columns of its relations count as its own. */
export function withColumns(table: PgTable, related: Columns): Model {
  const model = modelOf(table);
  return { ...model, columns: { ...model.columns, ...related } };
}

export function shownKeys({ columns, hiddenKeys }: Model): string[] {
  return Object.keys(columns).filter((key) => !hiddenKeys.includes(key));
}

export function checkShown(model: Model, key: string, refuse: Refuse): void {
  const keys = shownKeys(model);
  if (model.hiddenKeys.includes(key)) refuse(`names the hidden column "${key}", which clients may not see.`);
  if (!keys.includes(key)) refuse(`names no column "${key}" of ${model.name}. Use one of: ${keys.join(', ')}.`);
}
