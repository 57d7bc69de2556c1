import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { selectValues, type Transaction, uncached } from '../../drizzle/database.js';
import { flat } from '../../drizzle/sql.js';
import { schemaOf } from '../../drizzle/tables.js';
import type { Model } from '../concern/model.js';
import { cells, commas, textsOf } from '../values/fragments.js';
import { areUncollated, givenParts, inlineText, type OnePart, onePartOf, type Part } from './part-texts.js';
import { requireCurrentSnapshot } from './snapshots.js';

/**
 * PostgreSQL keeps all locks in one table, which by default has room for 64 a connection. So any transaction may lock
 * this many parts, and as many slugs, and it needs a permit for more.
 */
const LOCK_SHARE = 32;

/** SQL that tries for one of five permits, which bounds how many transactions exceed their share at a time. */
const TRY_PERMIT = 'pg_try_advisory_xact_lock(1684238963, pg_backend_pid() % 5)';

/** The most parts that one call locks one by one. */
const PARTS_PER_CALL = 64;

/** The most parts that a transaction with a permit locks one by one. */
const PARTS_WITH_PERMIT = 256;

// The keys that the transaction holds. The setting ends with it, and a rollback to a savepoint undoes it with the locks.
const TALLY = `'drizzle_concerns.locks'`;
const HELD = `coalesce(nullif(current_setting(${TALLY}, true), ''), '{}')::bigint[]`;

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

/** One row of a source, as it was before any wait. */
export interface FoundPart {
  /** The same for values that the database counts as equal. */
  readonly key: string;
  /** The key of its partition, if the table has any. */
  readonly partition: string | null;
  /** Its values' text forms, as a JSON array. */
  readonly part: string;
  readonly note: string | null;
}

/** What a call has locked. */
export interface LockedParts<TValues> {
  /** The source's rows. Of more than `budget.perCall`, only the first are here. */
  readonly found: readonly FoundPart[];
  /** Every part of the table is locked. */
  readonly whole: boolean;
  /** The keys of the partitions whose every part is locked. */
  readonly partitions: readonly string[];
  readonly values: TValues;
}

function lockKey(model: Model, purpose: string, values: readonly SQLWrapper[] = []): SQL<string> {
  const name = `${schemaOf(model.table) ?? 'public'}.${model.name}:${purpose}`;
  const seed = flat<string>`hashtextextended(${inlineText(name)}, 0)`;
  return values.length > 0 ? flat`hash_record_extended(row(${commas(values)}), ${seed})` : seed;
}

/** Which of a part's values pick its partition. */
function partitionIndexes({ model, columns }: Parts): number[] {
  const found = model.partitionKeys.map((key) => columns.indexOf(model.columns[key]!));
  return found.includes(-1) ? [] : found;
}

function isPartitioned(parts: Parts): boolean {
  return partitionIndexes(parts).length > 0;
}

/** The select list of a `FoundPart`. */
function foundFields(parts: Parts, { note, values }: OnePart): SQL {
  const { model, purpose } = parts;
  const within = partitionIndexes(parts).map((index) => values[index]!);
  const partition = within.length > 0 ? lockKey(model, `${purpose}:partition`, within) : sql`null::bigint`;
  return flat`${lockKey(model, purpose, values)} as key, ${partition} as partition, ${textsOf(values)} as part, ${note} as note`;
}

function keyedParts(parts: Parts, source: SQL): SQL {
  const { model, columns } = parts;
  const [note, values] = [sql`note`, cells(columns)];
  // A union with the table gives the values their columns' collations, under which "A" and "a" may be one part.
  const collated = areUncollated(columns)
    ? flat`select distinct * from (${source}) as given`
    : flat`select null::text, ${commas(columns)} from ${model.table} where false union (${source})`;
  return flat`(select ${foundFields(parts, { note, values })} from (${collated}) as source(${commas([note, ...values])})) as keyed`;
}

function keyOfAll({ model, purpose, purposeOfAll = `${purpose}s` }: Parts): SQL<string> {
  return lockKey(model, purposeOfAll);
}

/** The transaction may hold these keys: they are no more than it has, or than its share, or it gets a permit. */
function fits(keys: string): string {
  return `case when cardinality(${keys}) <= greatest(${LOCK_SHARE}, cardinality(held)) then true
    when cardinality(${keys}) <= ${PARTS_WITH_PERMIT} then ${TRY_PERMIT} end`;
}

/** `keyedParts` and the column `locked`. It locks all the parts or none, and for no part it has one row of NULLs. */
function lockingEach(parts: Parts, source: SQL): SQL {
  const partitioned = isPartitioned(parts);
  const added = (key: string): string => `|| array_agg(distinct ${key}) filter (where ${key} <> all(${HELD}))`;
  const keys = `${HELD} ${added('key')} ${partitioned ? added('partition') : ''}`;
  const sharePartition = partitioned
    ? 'case when locked then pg_advisory_xact_lock_shared(partition) end as shared,'
    : '';
  return flat`(with parts as materialized (select * from ${keyedParts(parts, source)} ${sql.raw(`limit ${PARTS_PER_CALL + 1}),
    gate as materialized (
      select case when size > ${PARTS_PER_CALL} then false when ${fits('keys')}
        then pg_advisory_xact_lock_shared(`)}${keyOfAll(parts)}${sql.raw(`) is not null and set_config(${TALLY}, keys::text, true) is not null
        else false end as locked
      from (select count(*) as size, ${HELD} as held, ${keys} as keys from parts) as wanted
    )
    select *, ${sharePartition} case when locked then pg_advisory_xact_lock(key) end as own
    from gate left join parts on true order by partition, key) as locking`)}`;
}

/**
 * `lockingEach` for a source of exactly one row, as that of most creates is. It has nothing to count or sort, which
 * takes PostgreSQL a fraction of the time to plan.
 */
function lockingOne(parts: Parts, source: SQL, one: OnePart): SQL {
  const partitioned = isPartitioned(parts);
  const adding = (key: string, to: string): string => `array_append(array_remove(${to}, ${key}), ${key})`;
  const keys = adding('key', partitioned ? adding('partition', 'held') : 'held');
  const found = areUncollated(parts.columns) ? foundFields(parts, one) : flat`* from ${keyedParts(parts, source)}`;
  // `concat` works out its arguments in order.
  return flat`(select *, case when ${sql.raw(fits(keys))} then concat(pg_advisory_xact_lock_shared(${keyOfAll(parts)}), ${sql.raw(`
      set_config(${TALLY}, ${keys}::text, true), ${partitioned ? 'pg_advisory_xact_lock_shared(partition),' : ''}
      pg_advisory_xact_lock(key)) is not null else false end as locked
    from (select ${HELD} as held, `)}${found} offset 0) as named) as locking`;
}

function lockPartitions(parts: Parts, source: SQL, also: readonly string[] = []): SQL<string> {
  const all = keyOfAll(parts);
  if (!isPartitioned(parts)) return sql`pg_advisory_xact_lock(${all})::text`;
  // One partition of each table fits any budget, so that work within a partition never locks the table.
  // The key of the table goes into the tally to say that this has been used.
  const first = sql`cardinality(partitions) = 1 and ${all} <> all(held)`;
  return sql`(select case
      when (${sql.raw(PARTITIONS_ARE_OFF)}) is not true and (${sql.raw(fits('keys'))} or ${first})
      then concat(pg_advisory_xact_lock_shared(${all}), left(set_config(${sql.raw(TALLY)}, (keys || case when ${all} <> all(held) then array[${all}] end)::text, true), 0),
        (select string_agg(concat(key, pg_advisory_xact_lock(key)), ',') from unnest(partitions) as key))
      else pg_advisory_xact_lock(${all})::text end
    from (
      select *, array(select unnest(held) union select unnest(partitions)) as keys from (
        select ${sql.raw(HELD)} as held, array(
          select partition from ${keyedParts(parts, source)} union select unnest(${`{${also}}`}::text::bigint[])
          order by 1 limit ${sql.raw(`${PARTS_WITH_PERMIT + 1}`)}
        ) as partitions offset 0
      ) as named offset 0
    ) as wanted)`;
}

const LOCKING_FIELDS = {
  key: /* @__PURE__ */ sql.raw('key::text') as SQL<string>,
  partition: /* @__PURE__ */ sql.raw('partition::text') as SQL<string | null>,
  part: /* @__PURE__ */ sql.raw('part') as SQL<string>,
  note: /* @__PURE__ */ sql.raw('note') as SQL<string | null>,
  locked: /* @__PURE__ */ sql.raw('locked') as SQL<boolean>,
};

async function lockParts<TFields extends Record<string, SQL>>(
  tx: Transaction,
  parts: Parts,
  source: SQL,
  values?: TFields,
): Promise<LockedParts<{ [K in keyof TFields]: TFields[K]['_']['type'] }>> {
  const fields = Object.assign({}, values, LOCKING_FIELDS);
  const one = onePartOf(source);
  const rows = await uncached(
    tx.select(fields).from(one ? lockingOne(parts, source, one) : lockingEach(parts, source)),
  );
  const found = rows.filter(({ key }) => key !== null);
  const selected = rows[0] as never;
  if (rows[0]!.locked) return { found, values: selected, whole: false, partitions: [] };
  const seen = found.flatMap(({ partition }) => partition ?? []);
  const { keys } = await selectValues(tx, { keys: sql<string>`${lockPartitions(parts, source, seen)}` });
  return { found, values: selected, whole: !keys, partitions: keys ? keys.split(',') : [] };
}

/**
 * The advisory locks on the parts of a table. They last until the transaction ends. Several methods take a source:
 * a query that selects a text for the caller's own use, its note, and then the values of a part.
 */
export interface Locks {
  /** For a concern that tries for locks itself, as slugs do. PostgreSQL's lock table is small, so it must keep to this. */
  readonly budget: {
    /** The locks that any transaction may take. */
    readonly share: number;
    /** The most parts that `lock` locks one by one. */
    readonly perCall: number;
    /** The text of an SQL condition that tries for a permit to take more than the share. */
    readonly tryPermit: string;
  };
  /**
   * The lock key of a part, from its columns or from `codecOf(column).toSql`. The values are hashed by type, so equal
   * ones give one key whatever their text or the session's settings.
   */
  key(values?: readonly SQLWrapper[]): SQL<string>;
  /** A source of parts that are known already. Each one's note is its own JSON. */
  given(parts: readonly Part[]): SQL;
  /** A source as the table `keyed(key, partition, part, note)`, whose columns are those of a `FoundPart`. */
  keyed(source: SQL): SQL;
  /**
   * Locks the source's parts, in one order for all callers. Past the transaction's budget it locks their partitions
   * instead, such as their tenants, and past that the table. Whoever locks a part shares the locks on its partition and
   * its table, which is how the three exclude each other.
   *
   * `values` are selected by the same statement, so they are older than the locks. They can name a part's `key`, and
   * `locked`, which is false where the parts are not locked one by one.
   */
  lock<TFields extends Record<string, SQL>>(
    tx: Transaction,
    source: SQL,
    values?: TFields,
  ): Promise<LockedParts<{ [K in keyof TFields]: TFields[K]['_']['type'] }>>;
  /** The same locks as a condition that is always true. What its statement reads is older than they are. */
  condition(source: SQL): SQL;
  /**
   * An expression that locks all parts of the source's partitions, and gives their keys with commas between them.
   * Where they are too many, or the table has none, it locks the table and gives no key.
   */
  lockPartitions(source: SQL): SQL<string>;
  /**
   * Above READ COMMITTED, a lock does not show the transaction what the last holder wrote. There this fails with
   * SQLSTATE 40001 if any transaction has committed since the snapshot was taken, so that the caller runs it again.
   */
  requireCurrentSnapshot(tx: Transaction): Promise<void>;
}

/**
 * The locks on one way to split a table.
 *
 * @example
 * const locks = locksOf({ model, purpose: 'queue', columns: model.columnsAt(model.scopeKeys('queueId')) });
 * await locks.lock(tx, locks.given([['7']]));
 */
export function locksOf(parts: Parts): Locks {
  return {
    budget: { share: LOCK_SHARE, perCall: PARTS_PER_CALL, tryPermit: TRY_PERMIT },
    key: (values) => lockKey(parts.model, parts.purpose, values),
    given: (known) => givenParts(parts.columns, known),
    keyed: (source) => keyedParts(parts, source),
    lock: (tx, source, values) => lockParts(tx, parts, source, values),
    condition: (source) =>
      sql`(select case when bool_and(locked) then true else ${lockPartitions(parts, source)} is not null end from ${lockingEach(parts, source)})`,
    lockPartitions: (source) => lockPartitions(parts, source),
    requireCurrentSnapshot,
  };
}
