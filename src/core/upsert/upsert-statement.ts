import { type SQL, sql } from 'drizzle-orm';
import type { Transaction } from '../../drizzle/database.js';
import { failureOf } from '../../drizzle/failure.js';
import type { Uniqueness } from '../../drizzle/tables.js';
import type { Model } from '../concern/model.js';
import type { Values } from '../types.js';
import { commas } from '../values/fragments.js';
import { storedValue } from '../values/values.js';
import { identityOf } from '../write/locked-rows.js';
import { bare, pair } from './match.js';
import type { Proposal } from './proposal.js';
import { columnNames, type Outline, runSteps, updateStatement } from './update-statement.js';

/**
 * What has become of a proposed row. A `missing` one has no match, and one that is `uncovered` cannot have any.
 * One that is `watched` changes a value that a concern has to see.
 */
export type Outcome = 'created' | 'updated' | 'unchanged' | 'skipped' | 'missing' | 'uncovered' | 'watched';

export interface Settled {
  readonly index: number;
  /** The index of the first proposed row with the same key. */
  readonly first: number;
  readonly outcome: Outcome;
  readonly row?: Values | undefined;
}

export interface UpsertStatement {
  readonly rule: Uniqueness;
  readonly proposal: Proposal;
  /** The stored rows that may be written. */
  readonly visible: SQL | undefined;
  readonly update: Outline;
  /** Further keys that the rows give. The statement cannot write them, so they must hold those values already. */
  readonly watched: readonly string[];
  /** The columns of a new row: the keys of the proposal's, and SQL that is the same for all. Without it none is inserted. */
  readonly insert?: { readonly keys: readonly string[]; readonly shared: Values };
  readonly returning: boolean;
  /** Where a row would be left without an outcome, the statement fails, and so writes nothing. See `wasOvertaken`. */
  readonly allOrNone?: boolean;
}

/** Plain SQL cannot raise an error, so the statement casts this text to a boolean. It shows in the server's log. */
const OVERTAKEN = 'another connection wrote a row of this upsert, which starts again';

/** Whether a statement with `allOrNone` has undone itself. */
export function wasOvertaken(error: unknown): boolean {
  const failure = failureOf(error);
  return failure?.code === '22P02' && String((failure.cause as Error).message).includes(OVERTAKEN);
}

/**
 * Updates the matches that differ and inserts the other rows, in one statement, and gives each row's outcome by index.
 * A row that another connection has written meanwhile has none. Nothing is written where two rows have one key,
 * where one is watched, or with `insert` where one is uncovered.
 *
 * It inserts first, in the order of the rule, and then updates in key order. An update never waits for an insert, so two
 * such statements cannot wait for each other.
 */
export async function runUpsertStatement(
  tx: Transaction,
  model: Model,
  { rule, proposal, visible, update, watched, insert, returning, allOrNone }: UpsertStatement,
  count: number,
): Promise<(Settled | undefined)[]> {
  const { table } = model;
  const compared = [...update.keys, ...watched];
  const pairing = pair(tx, model, rule, proposal, compared, [...new Set([...compared, ...(insert?.keys ?? [])])]);
  const [differs, isWatched] = [pairing.differs(update.keys), pairing.differs(watched)];
  const names = returning ? columnNames(tx, model) : [];
  const stored = names.map((_, index) => sql.raw(`"~stored${index}"`));
  const isStale = sql`${visible && sql`(${visible}) and `}${differs} and not ${isWatched}`;
  const outcome = sql`case when not "~covered" then 'uncovered' when ${identityOf(model)[0]![0]} is null then 'missing'
    when (${visible ?? sql`true`}) is not true then 'skipped' when ${isWatched} then 'watched'
    when ${differs} then 'updated' else 'unchanged' end`;
  const found = [
    pairing.names,
    sql`${outcome} as "~outcome"`,
    ...names.map((name, at) => sql`${name} as ${stored[at]}`),
  ];
  const isRefused = sql`("~first" <> "~n" or "~outcome" = 'watched'${insert && sql` or not "~covered"`})`;
  const mayWrite = sql`not exists (select from "~found" where ${isRefused})`;
  const steps: Record<string, SQL> = {
    '~found': sql`select ${commas(found)} from ${pairing.relation} left join ${table} on ${pairing.on}`,
  };
  const settled = insert ? sql`('unchanged', 'skipped')` : sql`('unchanged', 'skipped', 'missing', 'uncovered')`;
  const storedFields = stored.map((name, at) => sql`${name} as ${names[at]}`);
  const fromFound = sql`select ${commas([sql`"~n", "~first", "~outcome"`, ...storedFields])} from "~found"`;
  const results = [sql`${fromFound} where "~outcome" in ${settled} or ${isRefused}`];

  if (insert) {
    const shared = Object.entries(insert.shared);
    const targets = columnNames(tx, model, [...insert.keys, ...shared.map(([key]) => key)]);
    const values = [
      ...insert.keys.map(pairing.value),
      ...shared.map(([key, value]) => storedValue(model.columns[key]!, value)),
    ];
    const parts = commas(rule.parts.map((part) => bare(tx, part)));
    steps['~created'] = sql`insert into ${table} (${commas(targets)})
      select ${commas(values)} from "~found" where "~outcome" = 'missing' and ${mayWrite} order by ${pairing.parts}
      on conflict (${parts})${rule.where && sql` where ${bare(tx, rule.where)}`} do nothing returning *`;
    // A map and no join: the planner cannot tell how many rows are new, and might compare each with each.
    const hash = (row: SQL): SQL => sql`hash_record_extended(row(${row}), 0)::text`;
    const map = sql`select jsonb_object_agg(${hash(pairing.parts)}, "~n") from "~found" where "~outcome" = 'missing'`;
    results.push(
      sql`select ${commas([sql`((${map}) ->> ${hash(parts)})::int, null, 'created'`, ...names])} from "~created"`,
    );
  }
  if (update.keys.length > 0) {
    const afterInsert = insert && sql` and (select count(*) from "~created") >= 0`;
    const source = sql`(select * from "~found" where "~outcome" = 'updated' and ${mayWrite}${afterInsert}) as "~stale"`;
    steps['~updated'] = updateStatement(tx, model, update, pairing, source, isStale);
    results.push(sql`select ${commas([sql`"~n", null, 'updated'`, ...names])} from "~updated"`);
  }
  if (allOrNone) {
    const counts = ['~created', '~updated'].flatMap((step) =>
      step in steps ? sql`(select count(*) from ${sql.identifier(step)})` : [],
    );
    const due = sql`(select count(*) from "~found" where "~outcome" in ('missing', 'updated') and ${mayWrite})`;
    const verdict = sql`case when ${due} > ${sql.join(counts, sql` + `)} then ${sql.raw(`'${OVERTAKEN}'`)} else 'false' end`;
    results.push(sql`${fromFound} where (${verdict})::boolean`);
  }

  const fields = {
    index: sql<number>`"~n"`,
    first: sql<number | null>`"~first"`,
    outcome: sql<Outcome>`"~outcome"`,
    ...(returning && { row: model.columns }),
  };
  const rows = await runSteps<Settled>(tx, model, steps, sql.join(results, sql` union all `), fields);
  const byIndex = new Array<Settled | undefined>(count).fill(undefined);
  for (const row of rows) byIndex[row.index] = Object.assign(row, { first: row.first ?? row.index });
  return byIndex;
}
