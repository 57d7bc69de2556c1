import { sql } from 'drizzle-orm';
import { selectValues, type Transaction } from '../../drizzle/database.js';

type Fate = 'deleted' | 'updated';

/** By table id, a number of rows. A table that is missing has none. */
export type Counts = Map<string, number>;

async function countsSoFar(tx: Transaction, fate: Fate, ids: readonly string[]): Promise<[string, number][]> {
  const written = sql.raw(`pg_stat_get_xact_tuples_${fate}(oid)`);
  const named = sql`select relid::oid from pg_partition_ancestors(oid)
    where ${JSON.stringify(ids)}::text::jsonb @> to_jsonb(relid::oid::text) limit 1`;
  const parts = sql`select coalesce((${named}), pg_partition_root(oid)::oid, oid) as id, ${written} as written
    from pg_class where relkind = 'r' and ${written} > 0`;
  const { json } = await selectValues(tx, {
    json: sql<string>`to_json(array(select json_build_array(id::text, sum(written)) from (${parts}) as parts group by id))::text`,
  });
  return JSON.parse(json);
}

/**
 * Gives a function that tells how many rows the transaction has deleted or updated since, whether or not the role can
 * see them. A partition's rows count for the one of `ids` that holds it, or else for its root.
 */
export async function startCounting(
  tx: Transaction,
  fate: Fate,
  ids: readonly string[],
): Promise<() => Promise<Counts>> {
  const start = new Map(await countsSoFar(tx, fate, ids));
  return async () =>
    new Map((await countsSoFar(tx, fate, ids)).map(([id, count]) => [id, count - (start.get(id) ?? 0)]));
}
