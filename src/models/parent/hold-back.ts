import { type SQL, sql } from 'drizzle-orm';
import type { AnyPgColumn, PgColumn } from 'drizzle-orm/pg-core';
import type { Link, Model, planChange, Transaction, Write } from '../../toolkit/index.js';
import { allOf, amongTexts, describeColumn, modelOf, uncached } from '../../toolkit/index.js';
import { commas, type ParentLink } from './links.js';

/** A table that a cascade reaches. */
interface Member {
  readonly model: Model;
  readonly deletedAt: PgColumn;
  readonly primary: PgColumn[];
  /** The links to its children. */
  readonly links: readonly [Link, Member][];
}

/** A row that a restore is about to bring back. `key` is a JSON array of texts that starts with its primary key. */
interface Found {
  readonly member: number;
  readonly key: string;
}

/** The links to a table's parents that have to be live: from `withParent` and from `treeColumn`. */
function linksOf({ concerns }: Model): ParentLink[] {
  return concerns.flatMap(
    (self) => (self.definition.provides?.parentLink as (self: object) => ParentLink)?.(self) ?? [],
  );
}

/** The parent's `deletedAt`, where its deletes cascade along the link. */
function cascadingStamp({ parent, child, from }: Link): PgColumn | undefined {
  const deletion = parent.concerns.find(({ name }) => name === 'softDelete');
  const children = (deletion?.options as { cascade?(): readonly AnyPgColumn[] } | undefined)?.cascade?.() ?? [];
  const isOwn = (column: PgColumn): boolean =>
    modelOf(column).qualifiedName === child.qualifiedName && from.includes(child.keyOf(column)!);
  return children.some(isOwn) ? deletion!.columns.deletedAt : undefined;
}

/**
 * Takes out of a cascading restore the rows that have another parent which stays deleted, and their descendants. Each
 * gets the date of the parent that holds it back, if that one cascades to it, and so comes back with that parent.
 * The cascade passes `plan`, so that `treeColumn` alone does not bring the write pipeline into a bundle.
 */
export async function holdBack<TFound extends Found>(
  tx: Transaction,
  family: readonly Member[],
  found: readonly TFound[],
  { context }: Write,
  plan: typeof planChange,
): Promise<TFound[]> {
  const keyOf = ({ member, key }: Found): string =>
    JSON.stringify(JSON.parse(key).slice(0, family[member]!.primary.length));
  const coming = family.map((_, index) => new Set(found.filter(({ member }) => member === index).map(keyOf)));
  const among = (index: number, keys: Iterable<string>): SQL =>
    amongTexts(
      family[index]!.primary,
      Array.from(keys, (key) => JSON.parse(key)),
    );
  const placeOf = ({ table }: Model): number => family.findIndex(({ model }) => model.table === table);

  /** Holds back the children of these parents, and then theirs. */
  async function hold(link: Link, parents: SQL | undefined): Promise<void> {
    const { child, parent, from, to } = link;
    const index = placeOf(child);
    if (coming[index]!.size === 0) return;
    const { deletedAt, primary, links } = family[index]!;
    const theirs = cascadingStamp(link);
    const names = sql.raw(to.map((_, at) => `"~${at}"`).join());
    const zone = describeColumn(deletedAt).withTimezone ? undefined : sql` at time zone 'utc'`;
    const stamp = theirs ? sql`to_timestamp(date_part('epoch', ${theirs}))${zone}` : sql`null`;
    // A select of its own, so that in a tree the table's name means the parent inside it and the child outside.
    const stampOfParent = (where: SQL | undefined): SQL => sql`(select "~at"
      from (select ${stamp}, ${commas(parent.columnsAt(to))} from ${parent.table} where ${where}) as "~holder"("~at", ${names})
      where (${names}) = (${commas(child.columnsAt(from))}))`;
    const fields = {
      key: sql<string>`array_to_json(array[${commas(primary.map((part) => sql`${part}::text`))}])::text`,
    };
    const held = allOf(sql`exists ${stampOfParent(parents)}`, among(index, coming[index]!));
    const keys = (await uncached(tx.select(fields).from(child.table).where(held))).map(({ key }) => key);
    if (keys.length === 0) return;
    for (const key of keys) coming[index]!.delete(key);
    if (theirs) {
      // Without `parents`, whose list of keys would be read again for each row.
      const date = sql`coalesce(${stampOfParent(sql`true`)}, ${deletedAt})`;
      const change = { event: 'holdBack', withDeleted: true, touch: false, set: { [child.keyOf(deletedAt)!]: date } };
      await plan(tx, child.table, among(index, keys), change, { actor: context.actor }).count(tx);
    }
    const guarded = family.flatMap(({ model }) => linksOf(model)).filter((next) => next.parent.table === child.table);
    for (const next of [...links.map(([next]) => next), ...guarded]) await hold(next, among(index, keys));
  }

  for (const link of family.flatMap(({ model }) => linksOf(model))) {
    const { parent } = link;
    if (parent.live.length === 0) continue;
    const index = placeOf(parent);
    const staying = index < 0 ? undefined : sql`not ${among(index, coming[index]!)}`;
    await hold(link, allOf(sql`not ${allOf(...parent.live)}`, staying));
  }
  return found.filter((row) => coming[row.member]!.has(keyOf(row)));
}
