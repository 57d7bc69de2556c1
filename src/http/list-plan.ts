import type { PgTable } from 'drizzle-orm/pg-core';
import { keyList, type Model } from '../core/concern/model.js';
import { ConfigError, type Issue } from '../core/errors.js';
import { plainOf } from '../core/scope/scope.js';
import type { Database } from '../drizzle/database.js';
import { memo } from '../drizzle/memo.js';
import type { Node } from '../drizzle/relations/graph.js';
import type { Branch } from '../drizzle/relations/load.js';
import { type CompiledFilters, compileFilters, type FilterOptions, type Filters } from './filters/filters.js';
import type { OpenApiParameter } from './openapi.js';
import type { Query } from './params.js';
import { allowedIn, type Includes, relatedFor, resolveIncludes } from './relations/include.js';
import { compilePaths, isPath, type Paths } from './relations/paths.js';
import { describeFields, describeIncludes, type Level, readFields, readIncludes } from './relations/shape.js';
import { checkShown, type Refuse, requireNode, shownKeys } from './relations/steps.js';
import { splitKey } from './sort/fields.js';
import { type CompiledSort, compileSort, type SortOptions } from './sort/sort.js';
import { requireRowKey } from './table-select.js';

interface PlanOptions extends FilterOptions {
  filters?: Filters<PgTable>;
  sort?: SortOptions<PgTable>;
  include?: Includes;
  fields?: true | readonly string[];
}

interface Parts {
  filters: CompiledFilters | undefined;
  sort: CompiledSort | undefined;
  paths: Paths | undefined;
}

/** A list's options, checked. What names a relation is checked with the first database, since only that knows them. */
export interface ListPlan {
  /** The parameters that it reads, besides the filters. */
  ownNames: string[];
  partsFor(db: Database | undefined): Parts;
  /** The columns and relations that a request asks for. Its faults go into `issues`. */
  readShape(db: Database, query: Query, issues: Issue[]): Branch;
  openapi(db: Database | undefined): OpenApiParameter[];
}

/** Runs `make` once for each set of relations. */
function perDatabase<T>(model: Model, make: (root: Node) => T): (db: Database | undefined) => T {
  const made = memo(make);
  return (db) => made(requireNode(db && plainOf(db), model));
}

function planParts(model: Model, options: PlanOptions): ListPlan['partsFor'] {
  const { filters, sort, strict } = options;
  const compile = (paths?: Paths): Parts => ({
    filters: filters && compileFilters(model.table, filters, options, paths?.columns),
    sort: sort && compileSort(model.table, sort, strict, paths?.columns),
    paths,
  });
  const comparing = Object.entries(filters ?? {}).filter(([, filter]) => filter === true || filter?.operators);
  const filtered = comparing.map(([name]) => name).filter((name) => isPath(model, name));
  const sortKeys = [sort?.fields, keyList(sort?.default)].flat().filter((key) => typeof key === 'string');
  const sorted = sortKeys.map((key) => splitKey(key)[0]).filter((name) => isPath(model, name));
  if (filtered.length + sorted.length > 0)
    return perDatabase(model, (root) => compile(compilePaths(model, root, filtered, sorted)));
  const parts = compile();
  return () => parts;
}

function ownFields(model: Model, fields: PlanOptions['fields'] = true): readonly string[] {
  const refuse: Refuse = (problem) => {
    throw new ConfigError(`${model.name}: the option fields ${problem}`);
  };
  if (fields === true) return shownKeys(model);
  if (!Array.isArray(fields) || fields.length === 0) refuse('must be true, or a list of at least one field.');
  for (const key of fields) checkShown(model, key, refuse);
  return fields;
}

export function planList(model: Model, options: PlanOptions): ListPlan {
  const partsFor = planParts(model, options);
  const own: Level = { path: '', fields: ownFields(model, options.fields) };
  const allowed = allowedIn(model, options.include);
  const hasIncludes = allowed.length > 0;
  if (hasIncludes) requireRowKey(model.table, 'include');
  const includedFor = hasIncludes ? perDatabase(model, (root) => resolveIncludes(allowed, root)) : () => [];

  return {
    ownNames: [
      ...(options.sort ? ['sort', 'direction'] : []),
      ...(hasIncludes ? ['include'] : []),
      ...(options.fields ? ['fields'] : []),
    ],
    partsFor,
    readShape(db, query, issues) {
      const included = includedFor(db);
      const shown = readIncludes(query, allowed, issues);
      const levels = options.fields ? readFields(query, [own, ...included], shown, issues) : [own, ...included];
      const chosen = new Map(levels.filter(({ path }) => shown.has(path)).map(({ path, fields }) => [path, fields]));
      return { columns: chosen.get('')!, relations: relatedFor(db, included, chosen) };
    },
    openapi(db) {
      const { filters, sort } = partsFor(db);
      return [
        ...(filters?.openapi() ?? []),
        ...(sort?.openapi() ?? []),
        ...(hasIncludes ? [describeIncludes(allowed)] : []),
        ...(options.fields ? [describeFields([own, ...includedFor(db)])] : []),
      ];
    },
  };
}
