import { isSQLWrapper, type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Model, StoredValues, Transaction, Values } from '../../toolkit/index.js';
import { ConfigError, codecOf, describeColumn, flatSql, keysOf, uncached } from '../../toolkit/index.js';
import type { Member, Reference } from './family.js';
import type { Source } from './read.js';
import { isSerial, rulesOf } from './rules.js';

/** A row on its way to being stored. */
export interface Copy extends StoredValues {
  readonly source: Source;
  /** What the caller or a concern gives it, which comes before `values`. */
  readonly given: Values;
  /** What it has from its source, from its parents' copies, or from a default that has been drawn. */
  readonly values: Values;
  readonly texts: Record<string, string>;
  readonly parents: Map<Reference, Copy>;
  stored?: Values;
}

/** The copies of one table's rows, which are one create. */
export interface Batch {
  readonly model: Model;
  readonly member: Member;
  readonly copies: readonly Copy[];
}

/** A batch for each table that has rows to copy, in the order of the inserts. */
export function batchesOf(
  family: readonly Member[],
  sources: readonly Source[],
  givenFor: (source: Source) => Values,
): Batch[] {
  const copies = new Map<Source, Copy>();
  const batches = family.map((member): Batch => {
    const rules = rulesOf(member.model);
    const own = sources.filter((source) => source.member === member);
    for (const source of own) {
      const given = { ...rules.values(source.row), ...givenFor(source) };
      const moved = [...source.parents.keys()].flatMap(({ from }) => from);
      const kept = rules.kept(new Set([...moved, ...Object.keys(given)]));
      const values = Object.fromEntries(kept.map((key) => [key, source.row[key]]));
      copies.set(source, { source, given, values, texts: { ...source.texts }, parents: new Map() });
    }
    return { model: member.model, member, copies: own.map((source) => copies.get(source)!) };
  });
  for (const [source, copy] of copies)
    for (const [reference, parent] of source.parents) copy.parents.set(reference, copies.get(parent)!);
  return parentsFirst(batches.filter((batch) => batch.copies.length > 0));
}

function referencesIn({ copies }: Batch): Reference[] {
  return [...new Set(copies.flatMap(({ parents }) => [...parents.keys()]))];
}

/** The keys that can hold NULL in the place of a reference until its parent is stored. */
function nullableIn({ columns, partitionKeys }: Model, { from }: Reference): string[] {
  return from.filter((key) => !columns[key]!.notNull && !partitionKeys.includes(key));
}

/** Where tables refer to each other in a circle, the one goes first whose references can best be set afterwards. */
function parentsFirst(batches: readonly Batch[]): Batch[] {
  const waiting = new Map(batches.map((batch) => [batch.member, { batch, references: referencesIn(batch) }]));
  const ordered: Batch[] = [];
  while (waiting.size > 0) {
    const costs = Array.from(waiting.values(), ({ batch, references }) => {
      const early = references.filter(({ parent }) => parent !== batch.member && waiting.has(parent));
      const each = early.map((own) => (nullableIn(batch.model, own).length === 0 ? 3 : own.followed ? 2 : 1));
      return { batch, cost: Math.max(0, ...each) };
    });
    const { batch } = costs.reduce((least, next) => (next.cost < least.cost ? next : least));
    ordered.push(batch);
    waiting.delete(batch.member);
  }
  return ordered;
}

const EXPRESSIONS_PER_SELECT = 1000;

/** New values from the column's default, in ascending order. It gives none where only an insert can make them. */
async function draw(tx: Transaction, column: PgColumn, count: number): Promise<unknown[]> {
  const { toSql } = codecOf(column);
  async function select(rows: SQL): Promise<unknown[]> {
    const query = tx.select({ value: sql`"~new"`.mapWith(column) }).from(sql`(${rows}) as "~"("~new")`);
    return (await uncached(query.where(sql`"~new" is not null`).orderBy(sql`"~new"`))).map(({ value }) => value);
  }
  if (!describeColumn(column).setsOnInsert) {
    const made = flatSql.defaultOf(tx, column);
    return isSQLWrapper(made) ? select(sql`select ${toSql(made)} from generate_series(1, ${count}::int)`) : [];
  }
  const made = Array.from({ length: count }, () => flatSql.defaultOf(tx, column));
  const drawn = made.filter((value) => !isSQLWrapper(value));
  const pending = made.filter(isSQLWrapper).map((value) => sql`(${toSql(value)})`);
  while (pending.length > 0)
    drawn.push(...(await select(sql`values ${flatSql.commas(pending.splice(0, EXPRESSIONS_PER_SELECT))}`)));
  return drawn.sort((a, b) => Number(a! > b!) - Number(a! < b!));
}

/**
 * Draws keys ahead of the inserts: those that copies refer to, so that a whole tree is one insert and the lists of its
 * children can be locked in order, and random primary keys, so that the copies sort as their sources do.
 */
export async function drawKeys(tx: Transaction, batches: readonly Batch[]): Promise<void> {
  const references = batches.flatMap(referencesIn);
  for (const { member, model, copies } of batches) {
    const referred = references.flatMap(({ parent, to }) => (parent === member ? to : []));
    const random = keysOf(model.table).primary.filter((key) => copies.length > 1 && !isSerial(model.columns[key]!));
    for (const key of new Set([...referred, ...random])) {
      // A concern that has steps makes its own values, and gets past their collisions.
      if (model.concerns.some(({ keys, definition }) => definition.create && Object.values(keys).includes(key)))
        continue;
      const lacking = copies.filter(
        ({ given, values, parents }) =>
          !(key in given || key in values || [...parents.keys()].some(({ from }) => from.includes(key))),
      );
      const drawn = lacking.length > 0 ? await draw(tx, model.columns[key]!, lacking.length) : [];
      const isTree = member.references.some(
        (own) => own.parent === member && own.to.includes(key) && references.includes(own),
      );
      if (isTree && drawn.length < lacking.length && model.columns[key]!.generatedIdentity) {
        throw new ConfigError(
          `${model.name}: duplicateRow() has to draw ${key} for rows that refer to each other. Grant USAGE on its sequence.`,
        );
      }
      for (const [index, value] of drawn.entries()) setValue(model, lacking[index]!, key, value);
    }
  }
}

function isSame({ columns }: Model, key: string, a: unknown, b: unknown): boolean {
  const [first, second] = [a, b].map(codecOf(columns[key]!).toText);
  return first !== undefined && first === second;
}

function setValue(model: Model, { values, texts, source }: Copy, key: string, value: unknown): void {
  values[key] = value;
  if (key in source.texts && isSame(model, key, value, source.row[key])) texts[key] = source.texts[key]!;
  else delete texts[key];
}

/** What a copy holds under the key, or is going to. It is `undefined` where only its insert can tell. */
function expected({ stored, given, values }: Copy, key: string): unknown {
  const value = stored ? stored[key] : key in given ? given[key] : values[key];
  return isSQLWrapper(value) ? undefined : value;
}

/**
 * Points the batch's copies to their parents' copies. A reference to one that cannot be named yet, or that a later
 * statement stores, is NULL for now. A `rehearsal` only has to name the locks.
 */
export function pointToParents({ member, model, copies }: Batch, rehearsal: boolean): void {
  // A reference within the table may hold a key that one to another table decides.
  const toOthers = member.references.filter(({ parent }) => parent !== member);
  for (const reference of new Set([...toOthers, ...member.references])) {
    const { from, to } = reference;
    const nullable = nullableIn(model, reference);
    for (const copy of copies) {
      const parent = copy.parents.get(reference);
      if (!parent) continue;
      const values = to.map((key) => expected(parent, key));
      const isKnown = !values.includes(undefined);
      const isThere = rehearsal || parent.stored || reference.parent === member;
      // One that cannot be NULL is stored ahead of its parent, which a deferred foreign key allows.
      if (isKnown && (isThere || nullable.length === 0))
        for (const [index, key] of from.entries()) setValue(model, copy, key, values[index]);
      else if (nullable.length > 0 || rehearsal) for (const key of nullable) setValue(model, copy, key, null);
      else {
        throw new ConfigError(
          `${model.name}: duplicateRow() cannot set ${from.join(', ')} before the row that it refers to is stored. Let it be NULL.`,
        );
      }
    }
  }
}

/** What a stored copy still needs in order to point to its parents' copies. */
export function missingIn(model: Model, { stored, values, given, parents }: Copy): Values {
  const missing: Values = {};
  for (const [{ from, to }, parent] of parents) {
    for (const [index, key] of from.entries()) {
      const wanted = parent.stored![to[index]!];
      // The caller's value stands, and so does a hook's.
      const isOurs = !(key in given) && isSame(model, key, stored![key], values[key]);
      if (isOurs && !isSame(model, key, stored![key], wanted)) missing[key] = wanted;
    }
  }
  return missing;
}
