import { type SQL, sql } from 'drizzle-orm';
import type { Model, ScopeContext, Visibility } from '../../toolkit/index.js';
import { allOf, defineConcern, ScopeError } from '../../toolkit/index.js';
import {
  commas,
  type Declaration,
  INHERITANCE,
  inheritedLinks,
  inheritedTenant,
  type ParentLink,
  parentLink,
  sharesRows,
} from './links.js';

/** The tenant of the entries about a row that has no parent. With NULL, a side table would show them to every tenant. */
const NO_TENANT = /* @__PURE__ */ sql.raw("''");

/** What a parent that the database shows meets. A scope that is lifted for the child is lifted for its parents too. */
function shownParents({ concerns }: Model, context: ScopeContext, lifted: Visibility): SQL | undefined {
  const { lifts = [], withDeleted } = lifted;
  const scopes = concerns.map((concern) => {
    const { definition, name } = concern;
    const isLifted = lifts.includes(name) || lifts.includes(INHERITANCE) || (withDeleted && definition.live);
    return isLifted && !definition.partitions ? undefined : definition.defaultScope?.(concern, context, lifted);
  });
  return allOf(...scopes);
}

/** Refuses tables that inherit from each other, whose scope would have no end. */
function checkAcyclic(link: ParentLink, below: readonly string[], refuse: (problem: string) => never): void {
  const path = [...below, link.child.qualifiedName];
  if (path.includes(link.parent.qualifiedName))
    refuse(`({ inherit }) leads back to ${link.parent.name}. Inherit from another table.`);
  for (const next of inheritedLinks(link.parent)) checkAcyclic(next, path, refuse);
}

/** It counts as a partition, so that no option or condition lifts the tenant that it carries. */
export const inheritance = /* @__PURE__ */ defineConcern({
  name: INHERITANCE,
  label: 'withParent',
  multiple: true,
  partitions: true,
  options: { table: undefined, key: undefined, inherit: true } as unknown as Declaration,
  references: ({ key }) => ({ key }),
  provides: { inheritedTenant: (model: Model) => inheritedTenant(model, NO_TENANT) },
  defaultScope({ model, options, refuse }, context, lifted = {}) {
    const link = parentLink(options);
    checkAcyclic(link, [], refuse);
    const { parent, from, to } = link;
    const shown = shownParents(parent, context, lifted);
    const parents = sql`select ${commas(parent.columnsAt(to))} from ${parent.table} where ${shown}`;
    return shown && sql`(${commas(model.columnsAt(from))}) in (${parents})`;
  },
  shares: ({ options }): boolean => sharesRows(parentLink(options).parent),
});

/**
 * Refuses a scoped database's ordinary writes of the `keys` that refer to the parent. It is no part of `inheritance`,
 * since helpers ask a partition about their own rows too, and those they do check.
 */
export const keyGuard = /* @__PURE__ */ defineConcern({
  name: 'inheritedKey',
  label: 'withParent',
  multiple: true,
  options: { declaration: undefined, keys: [] } as unknown as { declaration: Declaration; keys: readonly string[] },
  references: ({ keys }) => ({ keys }),
  scopedValues({ options }, _, given, event) {
    const { child, from, key } = parentLink(options.declaration);
    // `given` lacks a key that was not known at the declaration, so any update might be setting it.
    const isKept = (own: string): boolean => own in given && given[own] === undefined;
    if (event === 'update' && from.every((own) => child.partitionKeys.includes(own) || isKept(own))) return undefined;
    const helper = event === 'create' ? 'createRow' : 'updateRows';
    throw new ScopeError(
      `${child.name}: an ordinary write cannot check whose parent ${key} names. Use ${helper}(), or unscoped(db).`,
    );
  },
});
