import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { isGenerated } from '../../drizzle/columns.js';
import { describeColumn } from '../../drizzle/describe.js';
import { type Columns, columnsOf, isTable, nameOf, schemaOf } from '../../drizzle/tables.js';
import { ConfigError } from '../errors.js';
import type { Values } from '../types.js';
import type { Condition } from '../values/condition.js';
import { appliedIn, attachedTo, type Bound, bind, type Instance, labelOf } from './instances.js';

export interface ModelConcern extends Bound {
  readonly table: PgTable;
  readonly model: Model;
  /** The keys of the other columns that it reads. */
  readonly reads: readonly string[];
}

/** A table with its concerns, checked. It is what one concern may know of the others. */
export interface Model {
  readonly table: PgTable;
  /** The table's name in the database, whatever alias it goes by. */
  readonly name: string;
  /** The name of its `pgSchema`, if it has one. */
  readonly schema: string | undefined;
  /** `schema.name`, or the name alone. Logs and histories store it. */
  readonly qualifiedName: string;
  readonly columns: Columns;
  /** In the order of their steps, which does not depend on the order of the spreads. */
  readonly concerns: readonly ModelConcern[];
  /** The keys that split the table, such as a tenant's. They lead every concern's scope. */
  readonly partitionKeys: readonly string[];
  /** The keys that decide whether a row is live. */
  readonly liveKeys: readonly string[];
  /** The keys that stay out of lists and logs. */
  readonly hiddenKeys: readonly string[];
  /** The columns that have `$onUpdate`, such as `updatedAt`. An update that sets them to themselves leaves them alone. */
  readonly onUpdateColumns: Columns;
  /** What a live row meets. */
  readonly live: readonly Condition<Values>[];
  /** Whether a row in memory is live. */
  isLive(row: Readonly<Values>): boolean;
  /** The columns of these keys. */
  columnsAt(keys: readonly string[]): PgColumn[];
  /** The key of one of the table's columns, or of a copy of it in an alias or in `pgTable`'s third argument. */
  keyOf(column: PgColumn): string | undefined;
  /** The keys of a concern's scope, each once: the partition keys, and then those of its `scope` option. */
  scopeKeys(scope?: string | readonly string[]): string[];
}

const models = /* @__PURE__ */ new WeakMap<PgTable, [readonly Instance[], Model]>();

export function modelOf(table: PgTable): Model {
  const [attached, known] = models.get(table) ?? [];
  if (known && attached === attachedTo(table)) return known;
  if (!isTable(table)) throw new ConfigError('Expected a table from pgTable.');
  const model = buildModel(table, columnsOf(table));
  models.set(table, [attachedTo(table), model]);
  return model;
}

/** The keys for which a blank asks a concern for a value. */
export function filledKeys({ concerns }: Model): string[] {
  return concerns.flatMap(({ definition: { fills, leavesBlank }, keys, options }) =>
    fills && !leavesBlank?.(options) ? Object.values(keys) : [],
  );
}

/** One key or several, as a list. */
export function keyList(keys: string | readonly string[] | undefined): readonly string[] {
  return typeof keys === 'string' ? [keys] : (keys ?? []);
}

export function buildModel(table: PgTable, columns: Columns): Model {
  const bound = [...appliedIn(columns), ...attachedTo(table).map((instance) => bind(instance, table, []))];
  for (const concern of bound) checkCompany(concern, bound);
  const keysWith = (trait: 'partitions' | 'live' | 'hidden'): string[] =>
    bound.flatMap(({ definition, keys }) => (definition[trait] ? Object.values(keys) : [])).sort();
  const concerns: ModelConcern[] = [];
  const [name, schema] = [nameOf(table), schemaOf(table)];
  const model: Model = {
    table,
    name,
    schema,
    qualifiedName: schema ? `${schema}.${name}` : name,
    columns,
    concerns,
    partitionKeys: keysWith('partitions'),
    liveKeys: keysWith('live'),
    hiddenKeys: keysWith('hidden'),
    onUpdateColumns: Object.fromEntries(
      Object.entries(columns).filter(([, column]) => describeColumn(column).setsOnUpdate),
    ),
    live: bound.flatMap((concern) => concern.definition.live?.(concern) ?? []),
    isLive: (row) => model.live.every((condition) => condition.matches(row)),
    columnsAt: (keys) => keys.map((key) => columns[key]!),
    keyOf: (column) => Object.keys(columns).find((key) => columns[key]!.name === column.name),
    scopeKeys: (scope) => [...new Set([...model.partitionKeys, ...keyList(scope)])],
  };
  concerns.push(...inStepOrder(bound.map((concern) => ({ ...concern, table, model, reads: readsOf(concern, model) }))));
  return model;
}

function checkCompany(self: Bound, all: readonly Bound[]): void {
  const { requires = [], excludes = [], multiple, order } = self.definition;
  const missing = requires.find((name) => !all.some((other) => other.name === name));
  if (missing) self.refuse(`requires the ${missing} concern. Add its columns to the table.`);
  for (const other of all.filter((concern) => concern !== self)) {
    const clashes =
      other.name === self.name ? !multiple : excludes.includes(other.name) || (order && other.definition.order);
    if (clashes) self.refuse(`cannot share a table with ${labelOf(other.definition)}(). Remove one of them.`);
  }
}

function readsOf(self: Bound, { columns, partitionKeys }: Model): string[] {
  const unknown = self.definition.writes?.(self.options).find((key) => !Object.hasOwn(columns, key));
  if (unknown !== undefined)
    self.refuse(`writes "${unknown}", which is no column. Use one of: ${Object.keys(columns).join(', ')}.`);
  const references = self.definition.references?.(self.options);
  const keys = Object.entries(references ?? {}).flatMap(([option, named]) =>
    keyList(named).map((key) => {
      const refuse = (problem: string): never => self.refuse(`({ ${option}: "${key}" }) names ${problem}.`);
      if (!Object.hasOwn(columns, key)) refuse(`no column. Use one of: ${Object.keys(columns).join(', ')}`);
      if (isGenerated(columns[key]!)) refuse('a generated column, which has no value before the write. Use another');
      return key;
    }),
  );
  return references ? [...partitionKeys, ...keys] : keys;
}

/** Whether a concern reads the other's columns, or requires it. */
function dependsOn({ reads, definition }: ModelConcern, { name, keys }: ModelConcern): boolean {
  return Object.values(keys).some((key) => reads.includes(key)) || definition.requires?.includes(name) === true;
}

function inStepOrder(concerns: readonly ModelConcern[]): Set<ModelConcern> {
  const rank = ({ definition, name, keys }: ModelConcern): string =>
    `${definition.partitions ? 0 : definition.observes ? 2 : 1} ${name} ${Object.values(keys).sort()}`;
  const sorted = [...concerns].sort((a, b) => (rank(a) < rank(b) ? -1 : 1));
  const seen = new Set<ModelConcern>();
  const ordered = new Set<ModelConcern>();
  const visit = (concern: ModelConcern): void => {
    if (seen.has(concern)) return;
    seen.add(concern);
    sorted.filter((other) => dependsOn(concern, other)).forEach(visit);
    ordered.add(concern);
  };
  sorted.forEach(visit);
  return ordered;
}
