import { sql } from 'drizzle-orm';
import { type Database, type Transaction, uncached } from '../../drizzle/database.js';
import { sqlName } from '../../drizzle/insert.js';
import { keysOf } from '../../drizzle/tables.js';
import { isSameOption } from '../concern/instances.js';
import type { Model } from '../concern/model.js';
import type { RowChange, Write } from '../concern/steps.js';
import type { Values } from '../types.js';
import { cells, commas, textsOf } from '../values/fragments.js';
import { amongChanges, identityOf, lockRows } from '../write/locked-rows.js';
import { type Cascade, type Cascades, type CascadeTable, cascadesFrom, definitionsFor, refusal } from './catalog.js';
import { type Counts, startCounting } from './counts.js';
import { forget } from './forget.js';
import { erasedKeys, madeFrom } from './keys.js';

/** The rows of other tables in which a foreign key holds an erased value, and which its ON UPDATE changes. */
export interface Copies {
  /** Before the write, while the old values still lead to them. */
  lock(tx: Transaction, changes: readonly RowChange[]): Promise<void>;
  /** After the write: removes the old values from what is kept of those rows, or throws. */
  erase(tx: Transaction, write: Write): Promise<void>;
}

/** A locked row: one of the call's own, or one with a copy. */
interface Holder {
  readonly change: RowChange;
  /** In one of the call's own, the keys that the write itself erases. */
  readonly erased?: readonly string[];
  /** By each key that holds a copy, what gives its value after the write. */
  readonly copied: Map<string, () => unknown>;
}

/** By table, and then by the JSON of the row's key. */
type Holders = Map<CascadeTable, Map<string, Holder>>;

const CHANGED = 'foreign keys would change';

/** Whether a known definition has a foreign key that acts on an update of these keys. */
export function declaresCopies(db: Database, model: Model, keys: readonly string[]): boolean {
  const foreignKeys = definitionsFor(db, model).flatMap(({ table }) => keysOf(table).foreign);
  return foreignKeys.some((foreignKey) => {
    if (!/cascade|set/.test(foreignKey.onUpdate ?? '')) return false;
    const { foreignTable, foreignColumns } = foreignKey.reference();
    return isSameOption(foreignTable, model.table) && foreignColumns.some((to) => keys.includes(model.keyOf(to)!));
  });
}

function keysNamed(tx: Transaction, { columns }: Model, names: readonly string[]): (string | undefined)[] {
  return names.map((name) => Object.keys(columns).find((key) => sqlName(tx, columns[key]!) === name));
}

function valueNow({ change, copied }: Holder, key: string): unknown {
  return copied.has(key) ? copied.get(key)!() : (change.after ?? change.before)[key];
}

/** Locks the children of these rows, and pairs each with the JSON of its parent's key. */
async function lockChildren(
  tx: Transaction,
  [parent, child]: readonly [Model, Model],
  { from, to }: Cascade,
  parents: readonly RowChange[],
): Promise<[RowChange, string][]> {
  const [own, other] = [from, to].map((names) => commas(names.map((name) => sql`${sql.identifier(name)}`)));
  const keyOf = (model: Model): ReturnType<typeof textsOf> => textsOf(identityOf(model).map(([part]) => part));
  const among = amongChanges(parent, parents);
  const rows = await lockRows(tx, child, sql`(${own}) in (select ${other} from ${parent.table} where ${among})`);
  if (rows.length === 0) return [];
  const names = commas(cells(from));
  const pairs = sql`(select ${keyOf(child)}, ${own} from ${child.table} where ${amongChanges(child, rows)}) as children(child, ${names})
    join (select ${keyOf(parent)}, ${other} from ${parent.table} where ${among}) as parents(parent, ${names}) using (${names})`;
  const found = await uncached(tx.select({ child: sql<string>`child`, parent: sql<string>`parent` }).from(pairs));
  const compact = (json: string): string => JSON.stringify(JSON.parse(json));
  const parentOf = new Map(found.map((pair) => [compact(pair.child), compact(pair.parent)]));
  return rows.map((row) => [row, parentOf.get(JSON.stringify(row.key))!]);
}

/** Whether rows whose `keys` a foreign key has changed can be found again, and hold nothing that was made from those. */
function canFollow(model: Model, link: Cascade, keys: readonly (string | undefined)[]): keys is string[] {
  const { primary } = keysOf(model.table);
  const isLost = (key: string | undefined): boolean =>
    key === undefined || model.partitionKeys.includes(key) || (!link.copies && primary.includes(key));
  return !keys.some(isLost) && Object.keys(madeFrom(model, keys as string[]).remade).length === 0;
}

/** Locks the rows that hold copies, at any depth. It also counts them by table, and names the tables that it cannot vouch for. */
async function lockHolders(
  tx: Transaction,
  { root, tables, links }: Cascades,
  keys: readonly string[],
  changes: readonly RowChange[],
): Promise<{ holders: Holders; reached: Counts; doubtful: Set<CascadeTable> }> {
  const own = changes.map((change): Holder => ({ change, erased: keys, copied: new Map() }));
  const holders: Holders = new Map([...tables.values()].map((table) => [table, new Map()]));
  for (const holder of own) holders.get(tables.get(root)!)!.set(JSON.stringify(holder.change.key), holder);
  const reached = new Map([[root, changes.length]]);
  const doubtful = new Set<CascadeTable>();
  const open = [{ table: tables.get(root)!, keys, rows: own }];
  // The loop also visits the rows that are added on the way.
  for (const { table, keys: changed, rows } of open) {
    for (const link of links.filter(({ parent }) => parent === table.id)) {
      const to = keysNamed(tx, table.definition!, link.to);
      const places = to.flatMap((key, place) => (changed.includes(key!) ? place : []));
      if (places.length === 0) continue;
      const child = tables.get(link.child)!;
      const { definition } = child;
      const copied = definition
        ? keysNamed(
            tx,
            definition,
            places.map((place) => link.from[place]!),
          )
        : [];
      const isKnown = definition && child.permitted && !child.unknown && canFollow(definition, link, copied);
      if (!isKnown || child.filtered) doubtful.add(child);
      if (!isKnown) continue;

      const parents = rows.map(({ change }) => change);
      const found = await lockChildren(tx, [table.definition!, definition], link, parents);
      reached.set(child.id, (reached.get(child.id) ?? 0) + found.length);
      const fresh = found.flatMap(([change, parentKey]) => {
        const [name, parent] = [JSON.stringify(change.key), holders.get(table)!.get(parentKey)!];
        const holder: Holder = holders.get(child)!.get(name) ?? { change, copied: new Map() };
        holders.get(child)!.set(name, holder);
        const known = holder.copied.size;
        for (const [index, key] of copied.entries()) {
          if (holder.erased?.includes(key) || holder.copied.has(key)) continue;
          holder.copied.set(key, () => (link.copies ? valueNow(parent, to[places[index]!]!) : null));
        }
        return holder.copied.size > known ? holder : [];
      });
      if (fresh.length > 0) open.push({ table: child, keys: copied, rows: fresh });
    }
  }
  return { holders, reached, doubtful };
}

/** Has the table's concerns forget the old values of rows that all hold copies in the same keys. */
async function eraseGroup(tx: Transaction, model: Model, write: Write, group: readonly Holder[]): Promise<void> {
  const fields = [...group[0]!.copied.keys()];
  const changes = group.map((holder): RowChange => {
    const { change } = holder;
    const now = change.after ?? change.before;
    const valuesBy = (read: (key: string) => unknown): Values => ({
      ...now,
      ...Object.fromEntries(fields.map((key) => [key, read(key)])),
    });
    return {
      ...change,
      before: valuesBy((key) => change.before[key]),
      after: valuesBy((key) => valueNow(holder, key)),
    };
  });
  await forget(tx, model, { write, keys: await erasedKeys(tx, model, fields), deletes: false, changes });
}

/** Reads the catalog for foreign keys that carry an update of these keys to rows with something to erase. */
export async function findCopies(tx: Transaction, model: Model, keys: readonly string[]): Promise<Copies> {
  const cascades = await cascadesFrom(tx, model, {
    updated: model.columnsAt(keys).map((column) => sqlName(tx, column)),
  });
  let locked: Awaited<ReturnType<typeof lockHolders>>;
  let updatedSince: (() => Promise<Counts>) | undefined;
  return {
    async lock(tx, changes) {
      if (cascades.links.length === 0) return;
      // An update's own lock would let other calls go on adding children.
      await lockRows(tx, model, amongChanges(model, changes));
      locked = await lockHolders(tx, cascades, keys, changes);
      const ids = [...locked.doubtful].map(({ id }) => id);
      updatedSince = ids.length > 0 ? await startCounting(tx, 'updated', ids) : undefined;
    },
    async erase(tx, write) {
      if (cascades.links.length === 0) return;
      const counts = await updatedSince?.();
      const missed = [...locked.doubtful].filter(({ id }) => counts!.get(id)! > (locked.reached.get(id) ?? 0));
      if (missed.length > 0) {
        const needs =
          'It needs their definitions, a role that can read and lock them all, and no slug or tenant made from the copy.';
        throw refusal(model, missed, CHANGED, `${needs} Otherwise erase or delete them first.`);
      }
      for (const [{ model: keeping }, rows] of locked.holders) {
        const groups = new Map<string, Holder[]>();
        for (const holder of keeping ? rows.values() : []) {
          const name = JSON.stringify([...holder.copied.keys()].sort());
          if (holder.copied.size === 0) continue;
          if (!groups.has(name)) groups.set(name, []);
          groups.get(name)!.push(holder);
        }
        for (const group of groups.values()) await eraseGroup(tx, keeping!, write, group);
      }
    },
  };
}
