import { isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { InheritedTenant, Link, Model, Values } from '../../toolkit/index.js';
import { ConfigError, codecOf, flatSql, keysOf, linkOf, modelOf } from '../../toolkit/index.js';

/** One call of `withParent`. */
export interface Declaration {
  /** The child itself. A concern's own `table` may be an alias, which has no foreign keys to follow. */
  table: PgTable;
  key: string;
  inherit: boolean;
}

/** A link to a parent that has to be live, and of the child's tenant. */
export interface ParentLink extends Link {
  /** The child's key that errors name. */
  readonly key: string;
  readonly inherit: boolean;
}

export const INHERITANCE = 'inheritedScope';

const known = /* @__PURE__ */ new WeakMap<Declaration, ParentLink>();

/** Follows the foreign key. It is not kept past a change of either model, such as a later `withAudit`. */
export function parentLink(declaration: Declaration): ParentLink {
  const { table, key, inherit } = declaration;
  const child = modelOf(table);
  const kept = known.get(declaration);
  if (kept?.child === child && kept.parent === modelOf(kept.parent.table)) return kept;
  const references = keysOf(table).foreign.map((foreignKey) => foreignKey.reference());
  const parents = references.filter(({ columns }) => columns.some((column) => child.keyOf(column) === key));
  const found = new Set(parents.map(({ foreignTable }) => foreignTable));
  if (found.size !== 1)
    throw new ConfigError(`${child.name}: withParent() needs one foreign key on ${key}, which names the parent.`);
  const link = { ...linkOf(child, key, modelOf([...found][0]!))!, key, inherit };
  known.set(declaration, link);
  return link;
}

/** The links through which a table inherits its scope. */
export function inheritedLinks({ concerns }: Model): ParentLink[] {
  return concerns.flatMap(({ name, options }) => (name === INHERITANCE ? parentLink(options as Declaration) : []));
}

export const { commas } = flatSql;

/** Whether the table may have rows without a tenant, which every tenant reads. */
export function sharesRows({ concerns }: Model): boolean {
  return concerns.some((self) => self.definition.shares?.(self));
}

/**
 * Where a table without a tenant column gets its rows' tenant from: the first inherited parent that has one.
 * `otherwise` stands for the tenant of a row whose line of parents breaks off.
 */
export function inheritedTenant(model: Model, otherwise?: SQL): InheritedTenant | undefined {
  const link = owningLink(model);
  if (!link) return undefined;
  const { parent, from, to } = link;
  const names = sql.raw(to.map((_, index) => `"~to${index}"`).join());
  // A select of its own, so that the parent's name cannot hide a table that the values name.
  const parents = sql`(select ${tenantOf(parent, otherwise)}, ${commas(parent.columnsAt(to))} from ${parent.table})`;
  return {
    owner: inheritedTenant(parent)?.owner ?? parent,
    keys: from,
    of(values) {
      const row = sql`from ${parents} as "~owner"("~tenant", ${names}) where (${names}) = (${commas(values)})`;
      // The array tells a shared parent's NULL from no parent at all.
      return otherwise
        ? sql`(coalesce((select array["~tenant"] ${row}), array[${otherwise}]))[1]`
        : sql`(select "~tenant" ${row})`;
    },
  };
}

/** The tenant of the row that a query is at, as text, be it the row's own or inherited. */
export function tenantOf(model: Model, otherwise?: SQL): SQL | undefined {
  const own = model.columnsAt(model.partitionKeys).map((column) => sql`${column}::text`);
  if (own.length > 0) return own.length === 1 ? own[0] : sql`array_to_json(array[${commas(own)}])::text`;
  const inherited = inheritedTenant(model, otherwise);
  return inherited?.of(model.columnsAt(inherited.keys));
}

/** The link through which a table without a tenant column has its tenant. */
export function owningLink(model: Model): ParentLink | undefined {
  return model.partitionKeys.length === 0 ? inheritedLinks(model).find(({ parent }) => tenantOf(parent)) : undefined;
}

/**
 * Whether a tenant's row may have a shared parent. One that inherits would be shared itself, and in a tree all tenants
 * would lock the same ancestors.
 */
export function takesShared({ inherit, parent, child }: ParentLink): boolean {
  return !inherit && parent.table !== child.table && sharesRows(parent);
}

/** A row's values under these keys, as a JSON array of texts. It is `undefined` where one is NULL or still SQL. */
export function referenceIn({ columns }: Model, keys: readonly string[], row: Values): string | undefined {
  const texts = keys.map((key) => codecOf(columns[key]!).toText(isSQLWrapper(row[key]) ? null : row[key]));
  return texts.every((text) => typeof text === 'string') ? JSON.stringify(texts) : undefined;
}

/** The references of these rows to their parents, each once. */
export function referencesOf({ child, from }: Link, rows: readonly Values[]): string[] {
  return [...new Set(rows.flatMap((row) => referenceIn(child, from, row) ?? []))];
}
