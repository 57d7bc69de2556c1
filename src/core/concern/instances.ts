import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { marksOf } from '../../drizzle/builders.js';
import { type Columns, columnsOf, isColumn, isTable, nameOf, schemaOf, tableOf } from '../../drizzle/tables.js';
import { ConfigError } from '../errors.js';
import type { Applied, ConcernDefinition } from './definition.js';

/** One call of a column set, or of `attach`. */
export interface Instance {
  readonly definition: ConcernDefinition;
  readonly options: object;
  readonly roles: readonly string[];
}

/** What a column carries for each concern that it belongs to. */
export interface Mark {
  readonly instance: Instance;
  readonly role: string;
}

export interface Bound extends Applied {
  readonly definition: ConcernDefinition;
  readonly columns: Columns;
  readonly keys: Readonly<Record<string, string>>;
}

const ATTACHED = Symbol.for('drizzle-concerns.attached');
const NONE: readonly Instance[] = [];

export function labelOf({ label, name }: ConcernDefinition): string {
  return label ?? name;
}

export const marksOn = marksOf as (column: PgColumn) => readonly Mark[];

/** The list is replaced, never changed, so that a model can tell whether it is current. */
export function setAttached(table: PgTable, instances: readonly Instance[]): void {
  (table as { [ATTACHED]?: readonly Instance[] })[ATTACHED] = instances;
}

/** Whether two calls of `attach` declare the same, as they do when a dev server runs a module again. */
export function repeats(a: Instance, b: Instance): boolean {
  // Closures of one text can differ, so they count as two wherever one definition may be attached twice.
  const byText = !a.definition.multiple || a.definition !== b.definition;
  return a.definition.name === b.definition.name && isSameOption(a.options, b.options, byText);
}

/** A reloaded module makes new tables, columns and functions, so they are compared by name or by text. */
export function isSameOption(a: unknown, b: unknown, byText = false): boolean {
  if (isColumn(a) && isColumn(b)) return a.name === b.name && isSameOption(tableOf(a), tableOf(b));
  if (isTable(a) && isTable(b)) return nameOf(a) === nameOf(b) && schemaOf(a) === schemaOf(b);
  if (a instanceof RegExp || (byText && typeof a === 'function')) return String(a) === String(b);
  if (a === b || !isData(a) || !isData(b)) return a === b;
  return Object.keys({ ...a, ...b }).every((key) => isSameOption(a[key], b[key], byText));
}

function isData(value: unknown): value is Record<string, unknown> {
  return Array.isArray(value) || value?.constructor === Object;
}

export function attachedTo(table: PgTable): readonly Instance[] {
  return (table as { [ATTACHED]?: readonly Instance[] })[ATTACHED] ?? NONE;
}

export function bind(
  { definition, options, roles }: Instance,
  table: PgTable,
  found: [string, string, PgColumn][],
): Bound {
  const bound: Bound = {
    definition,
    options,
    name: definition.name,
    keys: Object.fromEntries(found.map(([role, key]) => [role, key])),
    columns: Object.fromEntries(found.map(([role, , column]) => [role, column])),
    refuse(problem) {
      throw new ConfigError(`${nameOf(table)}: ${labelOf(definition)}${/^\(/.test(problem) ? '' : '() '}${problem}`);
    },
  };
  const lost = roles.find((role) => !bound.columns[role]);
  if (lost) bound.refuse(`lacks its ${lost} column. Select it, or give another key to the column that replaced it.`);
  return bound;
}

/** The concerns, or those of one name, that have columns in a table, a subquery or an object of fields. */
export function appliedIn(source: object, name?: string): Bound[] {
  const found = new Map<Instance, [string, string, PgColumn][]>();
  for (const [key, column] of Object.entries(columnsOf(source))) {
    for (const { instance, role } of marksOn(column)) {
      if (name !== undefined && instance.definition.name !== name) continue;
      found.set(instance, [...(found.get(instance) ?? []), [role, key, column]]);
    }
  }
  // A builder that is used for several columns, or a column that is selected twice, stands for each of them.
  return [...found].flatMap(([instance, parts]) =>
    (instance.roles.length === 1 ? parts.map((part) => [part]) : [parts]).map((group) =>
      bind(instance, tableOf(group[0]![2]), group),
    ),
  );
}

/** A one-column concern on a bare column, which need not have come from its column set. */
export function appliedToColumn(definition: ConcernDefinition, column: PgColumn): Bound {
  const table = tableOf(column);
  const key = Object.entries(columnsOf(table)).find(([, { name }]) => name === column.name)?.[0] ?? column.name;
  const mark = marksOn(column).find(({ instance }) => instance.definition.name === definition.name);
  // One column of a set stands for the whole set.
  const sets = mark && mark.instance.roles.length > 1 ? appliedIn(table, definition.name) : [];
  const whole = sets.find(({ keys }) => Object.values(keys).includes(key));
  if (whole) return whole;
  const options = definition.options ?? {};
  const instance = mark?.instance ?? { definition, options, roles: Object.keys(definition.columns?.(options) ?? {}) };
  return bind(instance, table, [[mark?.role ?? instance.roles[0]!, key, column]]);
}
