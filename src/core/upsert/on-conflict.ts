import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { castType } from '../../drizzle/columns.js';
import type { Database, Transaction } from '../../drizzle/database.js';
import { sqlName } from '../../drizzle/insert.js';
import { isDefaultKeyword, tagsIn } from '../../drizzle/sql.js';
import { keysOf, type Uniqueness } from '../../drizzle/tables.js';
import { queryText } from '../../drizzle/text.js';
import { filledKeys, type Model, modelOf } from '../concern/model.js';
import { ConfigError } from '../errors.js';
import { plainOf, scopeOf, type Visibility, visibleRows, withinScope } from '../scope/scope.js';
import type { Values } from '../types.js';
import { commas, textsOf } from '../values/fragments.js';
import { isExpression } from '../values/values.js';
import type { WriteOptions } from '../write/describe.js';
import { identityOf } from '../write/locked-rows.js';
import type { Change } from '../write/plan-update.js';
import { acceptValues, validate } from '../write/validate.js';
import { findMatches, keysOfRule, type Match, pair } from './match.js';
import {
  accept,
  type Decision,
  drawDefaults,
  type Incoming,
  merge,
  refuseRepeats,
  type Strategy,
  scopedKeys,
} from './merge.js';
import { prepareMatches } from './opaque.js';

/** A conflict clause, with the arguments that Drizzle's `onConflictDoNothing` and `onConflictDoUpdate` take. */
export interface ConflictClause {
  /** The columns of a unique rule. `do nothing` may go without, which means every rule that the table declares. */
  readonly target?: PgColumn | readonly PgColumn[] | undefined;
  /** Lets the target mean a partial index. */
  readonly targetWhere?: SQL | undefined;
  /** Values, or SQL that may name `excluded.x` and the table's columns. Without it the clause is `do nothing`. */
  readonly set?: Values | undefined;
  readonly setWhere?: SQL | undefined;
  /** Turns the update into the changes of other verbs, as where it clears `deletedAt`. Their `where`s must not overlap. */
  changes?(update: Change): readonly Change[];
}

function rulesOf(model: Model, { target, targetWhere, set }: ConflictClause): Uniqueness[] {
  const { unique } = keysOf(model.table);
  if (!target && !set) return unique;
  const keys = [target ?? []].flat().map((column) => model.keyOf(column));
  const alike = unique.filter(
    (rule) => rule.parts.length === keys.length && keys.every((key) => rule.keys.includes(key!)),
  );
  const partial = targetWhere ? alike.filter(({ where }) => where) : [];
  // Of several partial indexes on the same columns, the target's own condition picks the rows.
  const rule =
    alike.find(({ where }) => !where) ?? (partial.length > 1 ? { ...partial[0]!, where: targetWhere } : partial[0]);
  if (rule) return [rule];
  const advice = alike.length > 0 ? "Give the index's condition as targetWhere." : 'Declare one in pgTable.';
  throw new ConfigError(`${model.name}: no unique constraint fits the conflict target (${keys.join(', ')}). ${advice}`);
}

type Part<TDecision extends Decision> = Pick<Strategy<TDecision>, 'keys' | 'decide'>;

function doingNothing({ db, model, rows }: Incoming, rules: readonly Uniqueness[]): Part<Decision> {
  return {
    keys: rules.flatMap((rule) => keysOfRule(plainOf(db), model, rule)),
    async decide(tx, proposal) {
      const found: Match[][] = [];
      for (const rule of rules) found.push(await findMatches(tx, model, pair(tx, model, rule, proposal, []), {}));
      // A row also gives way to an earlier one of the call, but only to one that is inserted.
      const taken = rules.map(() => new Set<number>());
      const missing = [...rows.keys()].filter((index) => {
        const own = found.map((matches) => matches[index]!);
        if (own.some(({ key, first }, rule) => key !== null || taken[rule]!.has(first))) return false;
        for (const [rule, { first }] of own.entries()) taken[rule]!.add(first);
        return true;
      });
      return { matches: found[0] ?? [], missing, stale: [], updates: async () => [] };
    },
  };
}

/** The rows that an ordinary update with this condition reaches on the database. */
function visibilityOf(db: Database, { concerns }: Model, where: SQL | undefined): Visibility {
  const context = scopeOf(db)?.context;
  const lifts = tagsIn(where).map(({ tag }) => tag);
  const hides = concerns.some(
    (self) =>
      context && self.definition.live && !lifts.includes(self.name) && self.definition.defaultScope?.(self, context),
  );
  return { lifts, withDeleted: !hides };
}

/** The keys of the columns of `excluded` that an expression may read. */
function excludedIn(tx: Transaction, { columns }: Model, expression: SQL): string[] {
  const text = queryText(tx, expression).replaceAll('"', '').toLowerCase();
  const readsAll = /\bexcluded\b(?!\.[^\s*])/.test(text);
  return Object.keys(columns).filter(
    (key) => readsAll || text.includes(`excluded.${sqlName(tx, columns[key]!).toLowerCase()}`),
  );
}

function updating(incoming: Incoming, rule: Uniqueness, clause: ConflictClause): Part<Decision> {
  const { db, model } = incoming;
  const plain = plainOf(db);
  const set = acceptValues(db, model, clause.set);
  // A scope has checked the proposed row's tenant, and reaches no row of another.
  for (const key of scopedKeys(incoming)) {
    const text = isExpression(set[key]) && queryText(plain, sql`${set[key]}`).replaceAll('"', '').trim().toLowerCase();
    if (text === `excluded.${sqlName(plain, model.columns[key]!).toLowerCase()}`) set[key] = incoming.implied[key];
  }
  const setWhere = withinScope(db, clause.setWhere);
  const visibility = visibilityOf(db, model, clause.setWhere);
  const reads = (value: unknown): string[] =>
    isExpression(value) && !isDefaultKeyword(value) ? excludedIn(plain, model, sql`${value}`) : [];
  const carried = [...new Set([...Object.values(set), setWhere].flatMap(reads))];
  const filled = filledKeys(model);
  const identity = textsOf(identityOf(model).map(([part]) => part));

  /** The expression with `excluded` in reach. `proposed` holds the carried texts of each stored row's proposed one. */
  function withExcluded<T>(value: T, proposed: readonly [string, (string | null)[]][]): T | SQL {
    const keys = reads(value);
    if (keys.length === 0) return value;
    const places = keys.map((key) => carried.indexOf(key));
    const map = JSON.stringify(
      Object.fromEntries(proposed.map(([key, texts]) => [key, places.map((at) => texts[at])])),
    );
    const fields = keys.map((key, at) => {
      const column = model.columns[key]!;
      const own = sql`("~texts" ->> ${sql.raw(`${at}`)})::${castType(column)}`;
      // No slug, position or number is made for a row that exists, so it proposes those that it has.
      return sql`${filled.includes(key) ? sql`coalesce(${own}, ${column})` : own} as ${sql.identifier(sqlName(plain, column))}`;
    });
    const texts = sql`(select (select ${map}::text::jsonb) -> ${identity} as "~texts" offset 0) as "~own"`;
    return sql`(select ${sql`${value}`} from (select ${commas(fields)} from ${texts}) as excluded)`;
  }

  return {
    keys: [...keysOfRule(plain, model, rule), ...carried],
    async decide(tx, proposal) {
      const pairing = pair(tx, model, rule, proposal, [], carried);
      const matches = await findMatches<{ visible: boolean; texts: string }>(tx, model, pairing, {
        visible: sql`(${visibleRows(db, model, visibility) ?? sql`true`}) is true`,
        texts: sql`to_json(array[${commas(carried.map((key) => sql`${pairing.value(key)}::text`))}]::text[])::text`,
      });
      refuseRepeats(rule, matches);
      const indexes = [...matches.keys()];
      const stale = indexes.filter((index) => matches[index]!.key !== null && matches[index]!.visible);
      return {
        matches,
        missing: indexes.filter((index) => matches[index]!.key === null),
        stale,
        async updates() {
          if (stale.length === 0 || Object.keys(set).length === 0) return [];
          await validate(model, 'update', [set], [clause.set!]);
          const proposed = stale.map((index): [string, string[]] => [
            matches[index]!.key!,
            JSON.parse(matches[index]!.texts),
          ]);
          const values = Object.entries(set).map(([key, value]) => [key, withExcluded(value, proposed)]);
          const where = withExcluded(setWhere, proposed);
          const update: Change = { ...visibility, event: 'update', set: Object.fromEntries(values), where };
          return (clause.changes?.(update) ?? [update]).map((change) => ({ indexes: stale, change }));
        },
      };
    },
  };
}

/**
 * `insert ... on conflict` through every concern and hook, with PostgreSQL's meaning. It gives the rows that it has
 * inserted or updated, in input order. Rows and `set` are what `createRows` and `updateRows` take: an unknown key is refused.
 *
 * - A row collides with any stored row, whatever the scope. `do update` changes only those that an ordinary update of
 *   `db` would reach, so never another tenant's, and a soft-deleted one where `setWhere` lifts that scope.
 * - `do update` writes a row even if nothing changes, and one key twice is a `ValidationError`. `do nothing` keeps the first.
 * - `excluded` has the given values, normalised, and the defaults. Where a concern would fill one, it has the stored value.
 * - A target that no declared constraint fits is a `ConfigError`.
 */
export async function insertOnConflict(
  db: Database,
  table: PgTable,
  given: readonly Values[],
  clause: ConflictClause,
  options?: WriteOptions,
): Promise<Values[]> {
  const model = modelOf(table);
  const rules = rulesOf(model, clause);
  const incoming = accept(db, model, given, options);
  const part = clause.set ? updating(incoming, rules[0]!, clause) : doingNothing(incoming, rules);
  if (given.length === 0) return [];
  drawDefaults(incoming, part.keys);
  for (const { keys } of rules) await prepareMatches(incoming, keys);
  const { written } = await merge(incoming, { ...part, rules, returning: true });
  return given.flatMap<Values>((_, index) => written.get(index) ?? []);
}
