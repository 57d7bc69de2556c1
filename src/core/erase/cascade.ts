import { type SQL, sql } from 'drizzle-orm';
import { type Transaction, uncached } from '../../drizzle/database.js';
import type { Model } from '../concern/model.js';
import type { RowChange, Write } from '../concern/steps.js';
import { commas } from '../values/fragments.js';
import { divide } from '../write/divide.js';
import { amongChanges, lockRows } from '../write/locked-rows.js';
import { type Cascade, type Cascades, type CascadeTable, cascadesFrom, identifierOf, refusal } from './catalog.js';
import { startCounting } from './counts.js';
import { forget } from './forget.js';

const ROWS_PER_BATCH = 5000;

const CASCADED = 'foreign keys would delete';

/** Locked rows of one table, by where they are stored. That needs no primary key, and no definition of the table. */
interface Batch {
  table: CascadeTable;
  /** The table itself, or one of its partitions. */
  part: string;
  /** The rows' `ctid`s with spaces between them, which takes a tenth of the memory of an array. */
  places: string;
}

function among({ part, places }: Batch): SQL {
  // As a subquery the list is read once, and looks short enough to the planner to fetch each row directly.
  const list = sql`array(select unnest(string_to_array(${places}::text, ' '))::tid)`;
  return sql`tableoid = ${part}::text::oid and ctid = any(${list})`;
}

function sizeOf({ places }: Batch): number {
  return places.split(' ').length;
}

/** Locks the rows as a delete would, after which no other call can change them or give them a child. */
async function lockBatches(tx: Transaction, table: CascadeTable, from: SQL, where: SQL): Promise<Batch[]> {
  const locked = sql`select tableoid as part, ctid as place from ${from} where ${where} for update`;
  const numbered = sql`select *, row_number() over () / ${sql.raw(`${ROWS_PER_BATCH}`)} as batch from (${locked}) as locked`;
  const fields = { part: sql<string>`part::text`, places: sql<string>`string_agg(place::text, ' ')` };
  const found = await uncached(tx.select(fields).from(sql`(${numbered}) as numbered`).groupBy(sql`part, batch`));
  return found.map((batch) => ({ table, ...batch }));
}

function childrenOf(parents: Batch, { from, to }: Cascade): SQL {
  const [own, other] = [from, to].map((names) => commas(names.map((name) => sql`${sql.identifier(name)}`)));
  return sql`(${own}) in (select ${other} from ${identifierOf(parents.table)} where ${among(parents)})`;
}

/** Locks the given rows and all that foreign keys delete with them, each once. The given ones come first. */
async function lockFamily(
  tx: Transaction,
  model: Model,
  { root, tables, links }: Cascades,
  changes: readonly RowChange[],
): Promise<{ given: Batch[]; others: Batch[] }> {
  const seen = new Set<string>();
  const denied = new Set<CascadeTable>();

  /** Only a table with several ways into it, as in a tree or a circle, can be reached twice. */
  function unseen(batch: Batch): Batch[] {
    const { id } = batch.table;
    if (links.filter(({ child }) => child === id).length + Number(id === root) < 2) return [batch];
    const places = batch.places.split(' ').filter((place) => !seen.has(batch.part + place));
    for (const place of places) seen.add(batch.part + place);
    return places.length > 0 ? [{ ...batch, places: places.join(' ') }] : [];
  }

  const given = await lockBatches(tx, tables.get(root)!, sql`${model.table}`, amongChanges(model, changes));
  const all = given.flatMap(unseen);
  // The loop also visits the batches that are added on the way.
  for (const parents of all) {
    for (const link of links.filter(({ parent }) => parent === parents.table.id)) {
      const child = tables.get(link.child)!;
      if (!child.permitted) denied.add(child);
      else all.push(...(await lockBatches(tx, child, identifierOf(child), childrenOf(parents, link))).flatMap(unseen));
    }
  }
  if (denied.size > 0) throw refusal(model, denied, CASCADED, 'The role needs SELECT and UPDATE on them.');
  return { given, others: all.slice(given.length) };
}

function isTriggered({ tables }: Cascades): boolean {
  return [...tables.values()].some(({ triggered }) => triggered);
}

/** Throws where any of these tables, from which triggers have deleted rows, has something to erase. */
async function refuseStrays(tx: Transaction, model: Model, ids: readonly string[]): Promise<void> {
  if (ids.length === 0) return;
  const { tables } = await cascadesFrom(tx, model, { others: ids });
  const strays = [...tables.values()].filter((table) => ids.includes(table.id) && (table.model ?? table.unknown));
  if (strays.length > 0) throw refusal(model, strays, 'a trigger or a rule deletes', 'Delete them with erase first.');
}

/**
 * Erases what is kept of the rows that foreign keys are about to delete with these. It gives a check for after the delete:
 * a foreign key also deletes the rows that a policy hides, a trigger deletes any, and only their number gives them away.
 */
export async function eraseCascades(
  tx: Transaction,
  model: Model,
  cascades: Cascades,
  write: Write,
  changes: readonly RowChange[],
): Promise<(() => Promise<void>) | undefined> {
  if (cascades.links.length === 0 && !isTriggered(cascades)) return undefined;
  const { given, others } = await lockFamily(tx, model, cascades, changes);
  const unknown = new Set(others.map(({ table }) => table).filter((table) => table.unknown));
  if (unknown.size > 0) {
    const cause = 'They have entries in a log or a history, and no definition of them says so.';
    throw refusal(
      model,
      unknown,
      CASCADED,
      `${cause} Import their tables, and give them to drizzle() with your schema.`,
    );
  }
  for (const batch of others) {
    const child = batch.table.model;
    if (!child) continue;
    await divide(tx, child, among(batch), false, async (where) => {
      const rows = await lockRows(tx, child, where);
      await forget(tx, child, { write, keys: Object.keys(child.columns), deletes: true, changes: rows });
      return rows.length;
    });
  }

  const followed = new Set(cascades.links.map(({ child }) => cascades.tables.get(child)!));
  const filtered = [...followed].filter((table) => table.filtered);
  const triggered = isTriggered(cascades);
  if (filtered.length === 0 && !triggered) return undefined;
  const deletedSince = await startCounting(tx, 'deleted', [...cascades.tables.keys()]);
  return async () => {
    const counts = await deletedSince();
    for (const batch of [...given, ...others])
      counts.set(batch.table.id, (counts.get(batch.table.id) ?? 0) - sizeOf(batch));
    const missed = filtered.filter(({ id }) => counts.get(id)! > 0);
    if (missed.length > 0) {
      const cause = `A policy hides some of them${triggered ? ', or a trigger deletes them' : ''}.`;
      throw refusal(model, missed, CASCADED, `${cause} Use a role that it does not bind.`);
    }
    if (!triggered) return;
    await refuseStrays(
      tx,
      model,
      [...counts].flatMap(([id, count]) => (count > 0 ? id : [])),
    );
  };
}
