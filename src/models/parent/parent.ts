import type { PgTable } from 'drizzle-orm/pg-core';
import type { AppliedToTable, Model, Roles, RowOf } from '../../toolkit/index.js';
import { ConfigError, defineConcern, modelOf } from '../../toolkit/index.js';
import { holdBack } from './hold-back.js';
import { inheritance, keyGuard } from './inherit.js';
import { type Declaration, type ParentLink, parentLink } from './links.js';
import { createSteps, updateSteps } from './rule.js';
import { findStrays } from './strays.js';

export interface ParentOptions {
  /** A scoped database shows and reaches a row only where it shows the parent, so the table needs no tenant column. */
  inherit?: boolean;
}

/** One of a table's instances acts for all, since a row's parents have to agree on its tenant. */
const parenting = /* @__PURE__ */ defineConcern({
  name: 'parent',
  label: 'withParent',
  multiple: true,
  options: { table: undefined, key: undefined, inherit: false } as unknown as Declaration,
  references: ({ key }) => ({ key }),
  tables: ({ options }) => [parentLink(options).parent.table],
  provides: { holdBack, parentLink: ({ options }: { options: Declaration }) => parentLink(options) },
  diagnose: ({ options }, db) => findStrays(db, parentLink(options)),
  create: (self, write) => (leads(self) ? createSteps(linksOf(self.model), write) : undefined),
  update: (self, write) => (leads(self) ? updateSteps(linksOf(self.model), write) : undefined),
});

function leads({ table, options }: AppliedToTable<Roles, Declaration>): boolean {
  return parenting.allOn(table).at(-1)?.options === options;
}

function linksOf({ table }: Model): ParentLink[] {
  return parenting.allOn(table).map(({ options }) => parentLink(options));
}

/**
 * Makes helpers refuse to create, move or restore a row under a parent that is missing, soft-deleted or another
 * tenant's, and returns the table. The foreign key on `key` names the parent.
 *
 * @example withParent(cards, 'laneId', { inherit: true });
 */
export function withParent<TTable extends PgTable>(
  table: TTable,
  key: NoInfer<keyof RowOf<TTable> & string>,
  options: ParentOptions = {},
): TTable {
  const refuse = (problem: string): never => {
    throw new ConfigError(`${modelOf(table).name}: withParent() ${problem}`);
  };
  if (typeof key !== 'string') refuse('takes the key of the column that refers to the parent.');
  if (typeof options !== 'object') refuse('takes an object of options, such as { inherit: true }.');
  const declaration = { ...options, inherit: options?.inherit ?? false, table, key };
  let keys: readonly string[] = [key];
  try {
    const { parent, from } = parentLink(declaration);
    keys = from;
    if (declaration.inherit && parent.table === table) refuse('cannot inherit from the same table.');
  } catch (error) {
    // Where two modules import each other, the parent is not defined yet. Then the first call checks the foreign key.
    if (error instanceof ConfigError) throw error;
  }
  parenting.attach(table, declaration);
  if (declaration.inherit) {
    inheritance.attach(table, declaration);
    keyGuard.attach(table, { declaration, keys });
  }
  return table;
}
