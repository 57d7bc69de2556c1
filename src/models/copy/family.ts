import { is } from 'drizzle-orm';
import { PgColumn } from 'drizzle-orm/pg-core';
import type { Link, Model } from '../../toolkit/index.js';
import { ConfigError, describeColumn, keysOf, linkOf, modelOf } from '../../toolkit/index.js';

/** How the rows of one member refer to those of another: `from` equals `to`, key by key. */
export interface Reference {
  readonly from: readonly string[];
  readonly to: readonly string[];
  readonly parent: Member;
  /** It is one of `children`, so the rows that refer to a copied row are copied too. */
  readonly followed: boolean;
}

/** A table whose rows a call may copy. */
export interface Member {
  readonly model: Model;
  /** Its references to members, itself included. */
  readonly references: Reference[];
}

/** A table's reference to any other, which is known by its name since a dev server may have loaded it again. */
interface Declared {
  readonly from: readonly string[];
  readonly to: readonly string[];
  readonly parent: string;
}

/** The table's foreign keys, and the links that its concerns keep without one. */
export function declaredBy(model: Model): Declared[] {
  const foreign = keysOf(model.table).foreign.map((foreignKey): Declared => {
    const { columns, foreignTable, foreignColumns } = foreignKey.reference();
    const parent = modelOf(foreignTable);
    const [from, to] = [columns.map(model.keyOf), foreignColumns.map(parent.keyOf)] as [string[], string[]];
    return { from, to, parent: parent.qualifiedName };
  });
  const kept = model.concerns.flatMap((self): Declared[] => {
    const link = (self.definition.provides?.parentLink as ((self: object) => Link) | undefined)?.(self);
    const isNew = link && !foreign.some(({ from }) => from.includes(link.from[0]!));
    return isNew ? [{ from: link.from, to: link.to, parent: link.parent.qualifiedName }] : [];
  });
  return [...foreign, ...kept];
}

/** The link to a member's primary key, for a column that declares none. */
function presumedLink(child: Model, key: string, parent: Model): Link | undefined {
  const link = linkOf(child, key, parent);
  const kindOf = ({ columns }: Model, own: string): string => describeColumn(columns[own]!).kind;
  return link && kindOf(child, key) === kindOf(parent, link.to[0]!) ? link : undefined;
}

/** The root's table, which comes first, and the tables of `children`. */
export function familyOf(root: Model, children: unknown): Member[] {
  const refuse = (problem: string): never => {
    throw new ConfigError(`${root.name}: duplicateRow({ children }) ${problem}`);
  };
  const given: unknown = typeof children === 'function' ? children() : (children ?? []);
  if (!Array.isArray(given) || !Array.from(given).every((column) => column?.constructor && is(column, PgColumn)))
    refuse('must be an array of columns, or a function that returns one.');
  const columns = given as PgColumn[];
  const members = new Map<string, Member>();
  for (const model of [root, ...columns.map(modelOf)])
    if (!members.has(model.qualifiedName)) members.set(model.qualifiedName, { model, references: [] });
  const family = [...members.values()];

  for (const member of family) {
    const { model, references } = member;
    const own = columns.filter((column) => modelOf(column).qualifiedName === model.qualifiedName);
    const keys = [...new Set(own.map((column) => model.keyOf(column)!))];
    const declared = declaredBy(model);
    for (const { from, to, parent: name } of declared) {
      const parent = members.get(name);
      if (parent) references.push({ from, to, parent, followed: from.some((key) => keys.includes(key)) });
    }
    for (const key of keys.filter((each) => !references.some(({ from }) => from.includes(each)))) {
      const outside = declared.find(({ from }) => from.includes(key));
      if (outside) refuse(`names ${model.name}.${key}, which refers to ${outside.parent}. That table is not copied.`);
      const candidates = family
        .filter((parent) => parent !== member || parent === family[0])
        .flatMap((parent) => {
          const link = presumedLink(model, key, parent.model);
          return link ? [{ from: link.from, to: link.to, parent, followed: true }] : [];
        });
      if (candidates.length !== 1) refuse(`cannot tell what ${model.name}.${key} refers to. Add a foreign key.`);
      references.push(candidates[0]!);
    }
  }

  const reached = new Set([family[0]!]);
  for (const parent of reached)
    for (const child of family)
      if (child.references.some((each) => each.followed && each.parent === parent)) reached.add(child);
  const apart = family.find((member) => !reached.has(member));
  if (apart) refuse(`has no column that leads from ${root.name} to ${apart.model.name}. Add it.`);
  return family;
}

/** The keys that split a table, under names that are the same in every table with that concern. */
export function partitionsOf({ concerns }: Model): Map<string, string> {
  return new Map(
    concerns.flatMap(({ definition, name, keys }) =>
      definition.partitions ? Object.entries(keys).map(([role, key]) => [`${name} ${role}`, key] as const) : [],
    ),
  );
}
