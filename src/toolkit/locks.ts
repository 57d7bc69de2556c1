import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Model } from '../core/concern/model.js';
import { commas } from '../core/values/fragments.js';
import { kindOf } from '../drizzle/columns.js';
import { flat } from '../drizzle/sql.js';
import { schemaOf } from '../drizzle/tables.js';
import { cells, textsOf } from './part-texts.js';

/**
 * PostgreSQL keeps all locks in one table, which by default has room for 64 a connection. So any transaction may lock
 * this many parts, and as many slugs, and it needs a permit for more.
 */
export const LOCK_SHARE = 32;

/** SQL that tries for one of five permits, which bounds how many transactions exceed their share at a time. */
export const TRY_PERMIT = 'pg_try_advisory_xact_lock(1684238963, pg_backend_pid() % 5)';

/** The most parts that one call locks one by one. */
export const PARTS_PER_CALL = 64;

/** The most parts that a transaction with a permit locks one by one. */
const PARTS_WITH_PERMIT = 256;

// The keys that the transaction holds. The setting ends with it, and a rollback to a savepoint undoes it with the locks.
const HELD = `'drizzle_concerns.locks'`;

// Earlier releases know no lock on a partition. While one of them runs, this setting has the table locked instead.
const PARTITIONS_ARE_OFF = `current_setting('drizzle_concerns.lock_tables', true) = 'on'`;

/** One way to split a table into parts that are locked by themselves, such as its lists. */
export interface Parts {
  readonly model: Model;
  /** Tells these locks from the table's others. */
  readonly purpose: string;
  /** The same for the lock on all parts. The default is `purpose` with an "s". */
  readonly purposeOfAll?: string;
  /** The columns whose values pick a part. Where they include the model's partition keys, partitions never meet. */
  readonly columns: readonly PgColumn[];
}

/** What a call has locked: the parts that it named, every part of their partitions, or every part of the table. */
export type LockLevel = 'part' | 'partition' | 'table';

/**
 * The key of an advisory lock on a part of a table, such as one list. `values` are its columns, or come from
 * `typedValue`. They are hashed by type, so equal values give one key whatever their text or the session's settings.
 */
export function lockKey(model: Model, purpose: string, values: readonly SQLWrapper[] = []): SQL<string> {
  const seed = sql<string>`hashtextextended(${`${schemaOf(model.table) ?? 'public'}.${model.name}:${purpose}`}, 0)`;
  return values.length > 0 ? sql`hash_record_extended(row(${commas(values)}), ${seed})` : seed;
}

function partitionCells({ model, columns }: Parts): SQL[] {
  const names = cells(columns);
  const found = model.partitionKeys.map((key) => names[columns.indexOf(model.columns[key]!)]);
  return found.includes(undefined) ? [] : (found as SQL[]);
}

/**
 * The table `keyed(key, partition, part, note)`. `source` selects a text for the caller's own use, its note, and then
 * the values of a part. `part` has these values as JSON, and `partition` is NULL in a table that has none.
 */
export function keyedParts(parts: Parts, source: SQL): SQL {
  const { model, purpose, columns } = parts;
  const names = cells(columns);
  const within = partitionCells(parts);
  const partition = within.length > 0 ? lockKey(model, `${purpose}:partition`, within) : sql`null::bigint`;
  // A union with the table gives the values their columns' collations, under which "A" and "a" may be one part.
  const collated = columns.every((column) => ['integer', 'uuid'].includes(kindOf(column)))
    ? flat`select distinct * from (${source}) as given`
    : flat`select null::text, ${commas(columns)} from ${model.table} where false union (${source})`;
  return flat`(select ${lockKey(model, purpose, names)} as key, ${partition} as partition, ${textsOf(names)} as part, note
    from (${collated}) as source(${commas([sql`note`, ...names])})) as keyed`;
}

/** The keys of a column that the transaction does not hold yet. */
function newKeys(column: string): string {
  return `array_agg(distinct ${column}) filter (where ${column} <> all(held))`;
}

/** The transaction has these keys already, or room for them. */
function fits(keys: string): string {
  return `case when cardinality(${keys}) <= greatest(${LOCK_SHARE}, cardinality(held)) then true
    when cardinality(${keys}) <= ${PARTS_WITH_PERMIT} then ${TRY_PERMIT} end`;
}

/**
 * A table to select from, which locks the parts that `source` names until the transaction ends, in one order for all
 * callers. Past the transaction's budget it locks their partitions instead, or the table where these are too many too.
 * Whoever locks a part shares the locks on its partition and its table, which is how the levels exclude each other.
 *
 * It has the columns of `keyedParts` for at most `PARTS_PER_CALL` + 1 parts, or one row of NULLs for none, and then the
 * `level` and the keys of the `partitions`. Send it as a statement of its own: what that reads is older than the locks.
 */
export function lockedParts(parts: Parts, source: SQL): SQL {
  const { model, purpose, purposeOfAll = `${purpose}s` } = parts;
  const partitioned = partitionCells(parts).length > 0;
  const forPartition = (text: string): string => (partitioned ? text : '');
  const partitions = partitioned
    ? `array(select distinct partition from every order by 1 limit ${PARTS_WITH_PERMIT + 1})`
    : 'null::bigint[]';
  // A table's first partition is always within the budget, so work in one partition never locks the table.
  const locking = `parts as materialized (select * from every limit ${PARTS_PER_CALL + 1}),
    wanted as materialized (
      select gate, held, count(key) as size, ${partitions} as partitions,
        held || ${newKeys('key')} ${forPartition(`|| ${newKeys('partition')}`)} as keys
      from state left join parts on true group by gate, held
    ), chosen as materialized (
      select *, case when case when size <= ${PARTS_PER_CALL} then ${fits('keys')} end then 'part'
        ${forPartition(`when ${PARTITIONS_ARE_OFF} then 'table'
          when partitions <@ held or cardinality(partitions) = 1 and gate <> all(held) or ${fits('held || partitions')} then 'partition'`)}
        else 'table' end as level
      from wanted
    ), gates as materialized (
      select level, partitions,
        case level when 'table' then pg_advisory_xact_lock(gate) else pg_advisory_xact_lock_shared(gate) end,
        ${forPartition(`case level when 'partition' then (select count(pg_advisory_xact_lock(one)) from unnest(partitions) as one) end,`)}
        set_config(${HELD}, (case level when 'part' then keys
          ${forPartition(`when 'partition' then array(select unnest(held) union select unnest(partitions))`)} else held end
          ${forPartition(`|| case when gate <> all(held) then array[gate] end`)})::text, true)
      from chosen
    )
    select parts.*, level, partitions,
      ${forPartition(`case level when 'part' then pg_advisory_xact_lock_shared(partition) end as shared,`)}
      case level when 'part' then pg_advisory_xact_lock(key) end as own
    from gates left join parts on true order by partition, key`;
  return flat`(with every as (select * from ${keyedParts(parts, source)}),
    state as (select ${lockKey(model, purposeOfAll)} as gate, coalesce(nullif(current_setting(${sql.raw(HELD)}, true), ''), '{}')::bigint[] as held),
    ${sql.raw(locking)}) as locked`;
}
