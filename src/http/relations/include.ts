import type { SQL } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import { keyList, type Model, modelOf } from '../../core/concern/model.js';
import { ConfigError } from '../../core/errors.js';
import { visibleRows } from '../../core/scope/scope.js';
import { allOf } from '../../core/values/condition.js';
import type { Database } from '../../drizzle/database.js';
import type { Node } from '../../drizzle/relations/graph.js';
import type { Related } from '../../drizzle/relations/load.js';
import { splitKey, termMaker } from '../sort/fields.js';
import { breakTies, naturalOrder, rowKeyOf, termSql } from '../sort/order.js';
import { checkShown, type Refuse, type Step, shownKeys, stepTo } from './steps.js';

/** How one relation is shown. */
export interface IncludeOptions {
  /** It comes with its parent, whether or not `?include=` names it. */
  always?: boolean;
  /** The keys of the columns to show. The default is all that are not hidden. */
  fields?: readonly string[];
  /** The most rows of a to-many relation for each parent. The default is 25. */
  limit?: number;
  /** The order of a to-many relation, such as `'-createdAt'`. The default is by position, or else by key. */
  sort?: string | readonly string[];
  /** The relations of this relation. */
  include?: Includes;
}

/** The relations that a list may show, by the names that Drizzle has for them. */
export type Includes = { readonly [name: string]: true | IncludeOptions };

/** One relation of the allow-list. */
export interface Allowed extends IncludeOptions {
  name: string;
  /** As a client names it: `author.company`. */
  path: string;
  /** It is empty for the list's own table. */
  parent: string;
  refuse: Refuse;
}

/** The same, checked against a database's relations. */
export interface Included extends Allowed {
  fields: readonly string[];
  step: Step;
  orderBy(table: PgTable): SQL[];
}

const OPTIONS = ['always', 'fields', 'limit', 'sort', 'include'];
const DEFAULT_LIMIT = 25;

function isRecord(value: unknown): boolean {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** The allow-list at every depth, parents first. This checks all that needs no database. */
export function allowedIn(model: Model, includes: Includes = {}, parent = ''): Allowed[] {
  if (!isRecord(includes)) throw new ConfigError(`${model.name}: include takes an object, such as { author: true }.`);
  return Object.entries(includes).flatMap(([name, given]) => {
    const path = parent ? `${parent}.${name}` : name;
    const refuse: Refuse = (problem) => {
      throw new ConfigError(`${model.name}: the include "${path}" ${problem}`);
    };
    if (/[.,]/.test(name))
      refuse('needs the name of one relation. Nest them: { author: { include: { company: true } } }.');
    if (given !== true && !isRecord(given)) refuse('must be true, or an object of options.');
    const options = given === true ? {} : given;
    const { always, fields, limit = 1 } = options;
    const unknown = Object.keys(options).find((option) => !OPTIONS.includes(option));
    if (unknown) refuse(`has no option "${unknown}". Use: ${OPTIONS.join(', ')}.`);
    if (always !== undefined && typeof always !== 'boolean') refuse('needs true or false for always.');
    if (!Number.isSafeInteger(limit) || limit < 1) refuse('needs a whole number above 0 for its limit.');
    if (fields !== undefined && !(Array.isArray(fields) && fields.length > 0))
      refuse('needs a list of at least one field.');
    return [{ ...options, name, path, parent, refuse }, ...allowedIn(model, options.include, path)];
  });
}

function orderFor({ relation, isUnique }: Step, sort: readonly string[]): Included['orderBy'] {
  if (isUnique && !relation.many) return () => [];
  if (sort.length === 0) return naturalOrder;
  return (table) => {
    const termFor = termMaker(modelOf(table));
    return breakTies(
      sort.map((key) => termFor(...splitKey(key))),
      rowKeyOf(table),
    ).map(termSql);
  };
}

export function resolveIncludes(allowed: readonly Allowed[], root: Node): Included[] {
  const nodes = new Map([['', root]]);
  return allowed.map((own) => {
    const { name, path, parent, limit, sort, refuse } = own;
    const step = stepTo(nodes.get(parent)!, name, refuse);
    const { model, relation } = step;
    nodes.set(path, relation.target);
    if (!relation.many && (limit ?? sort) !== undefined) refuse('is a to-one relation, which takes no limit or sort.');
    const fields = own.fields ?? shownKeys(model);
    for (const key of fields) checkShown(model, key, refuse);
    const orderBy = orderFor(step, keyList(sort));
    // Made once here, so that a bad sort is refused whether or not a request asks for this relation.
    orderBy(model.table);
    return { ...own, fields, step, orderBy };
  });
}

/** The relations of `parent` that a request has chosen, each with its visible rows only. */
export function relatedFor(
  db: Database,
  included: readonly Included[],
  chosen: ReadonlyMap<string, readonly string[]>,
  parent = '',
): Record<string, Related> {
  const visible = (table: PgTable | undefined): SQL | undefined =>
    table && visibleRows(db, modelOf(table), { shared: true });
  const own = included.filter((relation) => relation.parent === parent && chosen.has(relation.path));
  return Object.fromEntries(
    own.map(({ name, path, step, limit = DEFAULT_LIMIT, orderBy }): [string, Related] => [
      name,
      {
        table: step.model.table,
        junction: step.junction,
        columns: chosen.get(path)!,
        limit: step.relation.many ? limit : undefined,
        where: (table, junction) => allOf(visible(table), visible(junction)),
        orderBy,
        relations: relatedFor(db, included, chosen, path),
      },
    ]),
  );
}
