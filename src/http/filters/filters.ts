import { type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Model } from '../../core/concern/model.js';
import { ConfigError, type Issue, ParamError } from '../../core/errors.js';
import type { HiddenKeys } from '../../core/types.js';
import { allOf } from '../../core/values/condition.js';
import { type Zone, zoneOf } from '../../core/values/dates.js';
import { BOOLEAN_FORM, readBoolean } from '../../core/values/text-readers.js';
import type { Columns } from '../../drizzle/tables.js';
import type { OpenApiParameter } from '../openapi.js';
import { type Params, type Query, readParams, sameName, unknownParams } from '../params.js';
import { withColumns } from '../relations/steps.js';
import { fieldOf, mustBe } from './field.js';
import { describeForm, type Form, readForms } from './forms.js';
import { type FilterOperator, operatorsFor } from './operators.js';
import { MAX_VALUE_LENGTH } from './value-types.js';

type ColumnFilter = true | { operators: readonly FilterOperator[]; scope?: never; with?: never };

type FilterableKey<TTable extends PgTable> = Exclude<keyof TTable['_']['columns'], HiddenKeys<TTable>>;

type OwnFilter<TTable> =
  | { scope: (t: TTable) => SQL | undefined; with?: never; operators?: never }
  | { with: (value: string, t: TTable) => SQL | undefined; scope?: never; operators?: never };

/**
 * Filters by parameter name. `true` and `{ operators }` compare the column of that key; `{ scope }` and `{ with }`
 * give a condition of your own. `TPath` holds the columns of relations, such as `author.name`, which only a list takes.
 */
export type Filters<TTable extends PgTable, TName extends string = string, TPath extends string = never> = {
  readonly [K in TName]:
    | OwnFilter<TTable>
    | ([K & (FilterableKey<TTable> | TPath)] extends [never] ? never : ColumnFilter);
};

export interface FilterOptions {
  /** The IANA zone in which to read a date, or a time without an offset. The default is UTC. */
  timeZone?: string | undefined;
  /** An unknown parameter is a `ParamError` that lists the known ones. */
  strict?: boolean | undefined;
  /** The parameters that `strict` lets pass, since other code reads them. */
  allow?: readonly string[] | undefined;
}

export interface CompiledFilters {
  names: string[];
  /** Puts the request's faults into `issues`. The condition counts only where there are none. `place` may wrap each filter's. */
  read(query: Query, issues: Issue[], place?: (name: string, condition: SQL) => SQL): SQL | undefined;
  openapi(): OpenApiParameter[];
}

type Refuse = (problem: string) => never;

function columnForms(model: Model, name: string, allowed: readonly string[], zone: Zone, refuse: Refuse): Form[] {
  const keys = Object.keys(model.columns).filter((key) => !model.hiddenKeys.includes(key));
  if (model.hiddenKeys.includes(name)) refuse('names a hidden column, which clients may not filter on.');
  if (!keys.includes(name)) refuse(`names no column. Give it a scope or with, or use one of: ${keys.join(', ')}.`);
  const field = fieldOf(model.columns[name]!, zone) ?? refuse('cannot read values of this column type. Use { with }.');
  const operators = operatorsFor(field);
  return [undefined, ...new Set(allowed)].map((operator) => {
    const { meaning, takes, reads, build } =
      operators.get(operator ?? 'eq') ??
      refuse(`cannot take the operator "${operator}". Use: ${[...operators.keys()].join(', ')}.`);
    return {
      operator,
      takes,
      description: `Rows where ${name} ${meaning}.`,
      schema: reads ? { type: reads } : field.type.schema,
      build: (texts) => build(field, texts),
    };
  });
}

function scopeForm(name: string, scope: () => SQL | undefined, strict: boolean): Form {
  return {
    description: `Rows that are ${name} (true), or all the others (false).`,
    // A form sends a checkbox after a hidden field that holds its default.
    takes: 'last',
    schema: { type: 'boolean' },
    build([text]) {
      const wanted = readBoolean(text!) ?? (!strict || mustBe(BOOLEAN_FORM));
      const condition = scope();
      if (!condition || wanted) return condition;
      // `not` can use an index, but is the complement only of a condition that is never NULL.
      return 'matches' in condition ? sql`not (${condition})` : sql`(${condition}) is not true`;
    },
  };
}

function formsOf(model: Model, name: string, filter: Filters<PgTable>[string], zone: Zone, strict: boolean): Form[] {
  const refuse: Refuse = (problem) => {
    throw new ConfigError(`${model.name}: the filter "${name}" ${problem}`);
  };
  if (!/^[^[\]]+$/.test(name)) refuse('needs a name without brackets.');
  if (filter === true) return columnForms(model, name, [], zone, refuse);
  if (Object.values(filter ?? {}).filter((part) => part !== undefined).length === 1) {
    const { operators, scope, with: build } = filter;
    if (Array.isArray(operators)) return columnForms(model, name, operators, zone, refuse);
    if (typeof scope === 'function') return [scopeForm(name, () => scope(model.table), strict)];
    if (typeof build === 'function') {
      const schema = { type: 'string', maxLength: MAX_VALUE_LENGTH } as const;
      return [
        { description: `Filters by ${name}.`, takes: 'one', schema, build: ([text]) => build(text!, model.table) },
      ];
    }
  }
  return refuse('must be true, or have exactly one of operators, scope and with.');
}

/** `related` holds the columns of relations that the filters name, by their paths. */
export function compileFilters(
  table: PgTable,
  filters: Filters<PgTable>,
  { timeZone = 'UTC', strict = false }: FilterOptions = {},
  related: Columns = {},
): CompiledFilters {
  const model = withColumns(table, related);
  const zone = zoneOf(timeZone);
  const names = Object.keys(filters ?? {});
  if (names.length === 0) throw new ConfigError(`${model.name}: there are no filters. Declare at least one.`);
  const twin = names.find((name, index) => names.findIndex((other) => sameName(name, other)) < index);
  if (twin) throw new ConfigError(`${model.name}: two filters answer to "${twin}". Rename one of them.`);
  const all = names.map((name) => ({ name, forms: formsOf(model, name, filters[name]!, zone, strict) }));
  return {
    names,
    read(query, issues, place) {
      const conditions = all.flatMap(({ name, forms }) => {
        const own = readForms(forms, query.entries(name), issues);
        return place && own.length > 0 ? place(name, allOf(...own)!) : own;
      });
      return allOf(...conditions);
    },
    openapi: () => all.flatMap(({ name, forms }) => forms.map((form) => describeForm(name, form))),
  };
}

/**
 * Gives a function from a request's parameters to a condition, or to `undefined` where they narrow nothing.
 * That function throws one `ParamError` with all of a request's faults.
 *
 * @example
 * const filter = defineFilters(posts, { status: true, views: { operators: ['gte'] }, live: { scope: isPublished } });
 * await db.select().from(posts).where(filter('?status=open&views[gte]=10'));
 */
export function defineFilters<TTable extends PgTable, TName extends string>(
  table: TTable,
  filters: Filters<NoInfer<TTable>, TName>,
  options: FilterOptions = {},
): (params: Params) => SQL | undefined {
  const { names, read } = compileFilters(table, filters as Filters<PgTable>, options);
  const allowed = [...names, ...(options.allow ?? [])];
  return (params) => {
    const query = readParams(params);
    const issues = options.strict ? unknownParams(query, allowed) : [];
    const condition = read(query, issues);
    if (issues.length > 0) throw new ParamError(issues);
    return condition;
  };
}
