import { invalidate } from '../../drizzle/cache.js';
import { asMutation, type Mutation, type Transaction } from '../../drizzle/database.js';
import { returningRows } from '../../drizzle/returning.js';
import { spelledQuickly } from '../../drizzle/spelled.js';
import type { Model } from '../concern/model.js';
import type { Collision, Shortcut } from '../concern/steps.js';
import { restart } from '../transaction/restart.js';
import type { Values } from '../types.js';
import { BATCH_BYTES, bySize, sizeOf } from '../values/sizes.js';
import { bindValues } from '../values/values.js';
import { bulkInserter } from './bulk-insert.js';
import { pastCollisions } from './collisions.js';
import { applyDefault } from './new-rows.js';
import { sendShared } from './sharing.js';

export interface InsertOptions {
  collisions: readonly Collision<Values>[];
  returning: boolean;
  /** Runs before each attempt, since resolving a collision changes the rows. */
  prepare(): void;
}

// Half of what the protocol allows: SQL values bring parameters of their own, and PGlite counts them in a signed number.
const MAX_PARAMETERS = 30_000;

const BULK_FROM = 20;

function rowsPerStatement({ columns }: Model): number {
  return Math.floor(MAX_PARAMETERS / Object.keys(columns).length);
}

export function takesOneStatement(model: Model, rows: readonly Values[]): boolean {
  return rows.length <= 1 || (rows.length <= rowsPerStatement(model) && sizeOf(rows) < BATCH_BYTES);
}

/** Drizzle would make these in `values()` only, and again for each attempt. */
function applyDefaults({ columns }: Model, rows: readonly Values[]): void {
  for (const [key, column] of Object.entries(columns)) applyDefault(column, key, rows);
}

/** Inserts filled rows, and gives them back in order where `returning` is set. */
export async function insertRows(
  db: Transaction,
  model: Model,
  rows: readonly Values[],
  options: InsertOptions,
): Promise<Values[]> {
  const { collisions, returning, prepare } = options;
  applyDefaults(model, rows);
  prepare();
  if (rows.length === 1 && collisions.length > 0) {
    const inserted = await returningRows(insertUnlessTaken(db, model, rows[0]!, collisions));
    if (inserted.length > 0) return inserted;
  }
  let attempts = 0;
  return pastCollisions(db, model, collisions, rows, async (tx) => {
    if (attempts++ > 0) prepare();
    const inserted: Values[] = [];
    const inBulk = bulkInserter(tx, model);
    for (const batch of bySize(rows, rowsPerStatement(model))) {
      const [bulk] = (batch.length >= BULK_FROM && (await inBulk(batch))) || [];
      const insert = bulk ?? asMutation(tx.insert(model.table).values(batch.map((row) => bindValues(model, row))));
      if (returning) inserted.push(...(await insert.returning(model.columns)));
      else await insert;
    }
    return inserted;
  });
}

/** Inserts one row and does a concern's work in the same statement. Where that goes wrong, the call starts again. */
export async function insertByShortcut(
  db: Transaction,
  model: Model,
  row: Values,
  { values, with: queries = {}, expects }: Shortcut,
  { collisions, prepare }: InsertOptions,
): Promise<Values[]> {
  applyDefaults(model, [row]);
  prepare();
  const named = Object.entries(queries).map(([name, { query }]) => db.$with(name, {}).as(query.getSQL()));
  const insert = insertUnlessTaken(db.with(...named), model, { ...row, ...values }, collisions);
  const statement = expects
    ? spelledQuickly(insert).returning({ ...model.columns, '~met': expects })
    : returningRows(insert);
  const [stored] = await sendShared(model.table, 'create', statement);
  const { '~met': met = true, ...inserted } = stored ?? restart();
  if (!met) restart();
  for (const key in values) row[key] = inserted[key];
  const written = Object.values(queries).flatMap(({ table }) => table ?? []);
  if (written.length > 0) await invalidate(db, written);
  return [inserted];
}

/** The first try at one row. It needs no savepoint, since a collision gives no row instead of an error. */
function insertUnlessTaken(
  db: Pick<Transaction, 'insert'>,
  model: Model,
  row: Values,
  collisions: readonly Collision<Values>[],
): Mutation {
  const insert = db.insert(model.table).values(bindValues(model, row));
  if (collisions.length === 0) return asMutation(insert);
  const { keys, partial } = collisions[0]!;
  const target = collisions.length === 1 && !partial ? model.columnsAt(keys) : undefined;
  return asMutation(insert.onConflictDoNothing({ target }));
}
