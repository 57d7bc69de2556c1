import { type SQL, sql } from 'drizzle-orm';
import { selectValues, type Transaction, uncached } from '../../drizzle/database.js';
import type { Model } from '../concern/model.js';
import type { RowChange } from '../concern/steps.js';
import { allOf } from '../values/condition.js';
import { commas, textsOf } from '../values/fragments.js';
import { BATCH_BYTES, bySize } from '../values/sizes.js';
import { amongChanges, identityOf } from './locked-rows.js';

const BATCH_ROWS = 10_000;

/** Deleting one of the table's rows can delete, change or be refused for another of them, by any chain of foreign keys. */
function refersToItself({ schema, name }: Model): SQL<boolean> {
  const quoted = [schema ?? [], name].flat().map((part) => `"${part.replaceAll('"', '""')}"`);
  const own = sql`to_regclass(${quoted.join('.')})`;
  return sql`(with recursive referring(id) as (
      select conrelid from pg_constraint where confrelid = ${own}
      union select conrelid from pg_constraint join referring on confrelid = id
    ) select ${own} in (table referring))`;
}

/**
 * Writes the rows that meet `where` a batch at a time, so that memory holds one batch, and gives their number.
 * `write` locks, reads and writes the rows of a condition. All rows are locked before the first is written.
 */
export async function divide(
  tx: Transaction,
  model: Model,
  where: SQL | undefined,
  deletes: boolean,
  write: (rows: SQL | undefined) => Promise<number>,
): Promise<number> {
  const { table, columns } = model;
  // As text, since `pg_column_size` gives what is left after compression.
  const size = sql<number>`octet_length(row(${commas(Object.values(columns))})::text)`;
  const sizes = sql`select ${size} as size from ${table} where ${where ?? sql`true`} limit ${BATCH_ROWS + 1}`;
  // Most calls fit one batch, and this way they learn that without a statement of their own.
  const fits = sql`(select count(*) <= ${BATCH_ROWS} and sum(size) <= ${BATCH_BYTES} from (${sizes}) as sizes)`;
  let count = await write(allOf(where, fits));
  if (count > 0) return count;

  const identity = identityOf(model).map(([part]) => part);
  const key = textsOf(identity).mapWith((text) => JSON.parse(String(text)));
  const query = tx.select({ key, size }).from(table).where(where);
  const rows: (Pick<RowChange, 'key'> & { size: number })[] = await uncached(
    query.orderBy(...identity).for(deletes ? 'update' : 'no key update'),
  );
  const whole = deletes && rows.length > 1 && (await selectValues(tx, { tied: refersToItself(model) })).tied;
  for (const batch of whole ? [rows] : bySize(rows, BATCH_ROWS, (row) => row.size))
    count += await write(amongChanges(model, batch));
  return count;
}

/** A follow-up that can do its work in batches brings this along, so that other programs do not bundle it. */
export interface OffersBatches {
  readonly divide?: typeof divide;
}
