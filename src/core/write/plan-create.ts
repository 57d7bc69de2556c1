import type { Database, Transaction } from '../../drizzle/database.js';
import type { Model, ModelConcern } from '../concern/model.js';
import type { CreateSteps, CreateWrite, Shortcut } from '../concern/steps.js';
import { ConfigError } from '../errors.js';
import { restart } from '../transaction/restart.js';
import type { Values } from '../types.js';
import { isExpression } from '../values/values.js';
import { pastCollisions } from './collisions.js';
import { describeWrite, type WriteOptions } from './describe.js';
import { hookRunnerOf, hooksOf } from './hooks.js';
import { insertByShortcut, insertRows, takesOneStatement } from './insert.js';
import { renormalizer, settle } from './new-rows.js';
import { declaredWrites, feeds, outOfTurn, type Part, turnsOf, type Writers } from './parts.js';
import { runPhase } from './phase.js';
import type { Stages } from './runner.js';
import { withShortcut } from './shortcut.js';

/** What `planCreate` takes. */
export interface CreateOptions extends WriteOptions {
  /** Takes the place of the INSERT. It gets the filled rows, and gives back those that it has stored. */
  write?(tx: Transaction, rows: readonly Values[]): Promise<Values[]>;
}

type CreatePart = Part<CreateSteps> & { readonly concern: ModelConcern };

/** Whether the steps do anything before the insert. */
function acts({ assign, lock, lockRelated, fill }: CreateSteps): true | undefined {
  return (assign ?? lock ?? lockRelated ?? fill) && true;
}

function partOf(concern: ModelConcern, steps: CreateSteps): CreatePart {
  const reads = new Set(acts(steps) && [...concern.reads, ...(steps.reads ?? [])]);
  return { concern, steps, reads, writes: new Set((steps.assign ?? steps.fill) && declaredWrites(concern)) };
}

/**
 * The parts of one round take all their locks before any of them fills, which is the order that updates keep too.
 * A concern that needs what another one fills starts a new round.
 */
function roundsOf(parts: readonly CreatePart[]): CreatePart[][] {
  const rounds: CreatePart[][] = [[]];
  for (const part of parts) {
    const needs = (other: CreatePart): boolean =>
      feeds(other, part) || part.concern.definition.requires?.includes(other.concern.name) === true;
    if (rounds.at(-1)!.some((other) => other.steps.fill && needs(other))) rounds.push([]);
    rounds.at(-1)!.push(part);
  }
  return rounds;
}

/** The keys that a part does not declare, and that other concerns have gone by before its `fill` runs. */
function watchedFrom(
  part: CreatePart,
  round: readonly CreatePart[],
  parts: readonly CreatePart[],
): { key: string; watcher: ModelConcern }[] {
  const filled = parts.slice(0, parts.indexOf(part)).filter(({ steps }) => steps.assign ?? steps.lock ?? steps.fill);
  const begun = round.slice(round.indexOf(part) + 1).filter(({ steps }) => steps.assign ?? steps.lock);
  return [...filled, ...begun].flatMap(({ concern, reads }) =>
    [...reads].filter((key) => !part.writes.has(key)).map((key) => ({ key, watcher: concern })),
  );
}

/**
 * Plans an insert. `accept` gives fresh, normalised copies of the caller's rows, which the steps fill in place.
 * A `rehearsal` is only for taking the locks, and runs no hook on the way to them.
 */
export function planInsert(
  db: Database,
  model: Model,
  given: readonly Values[],
  accept: () => Values[],
  options: CreateOptions | undefined,
  rehearsal = false,
): Stages<Values, CreateWrite> {
  const values = accept();
  const before = rehearsal ? [] : hooksOf(model.table, 'before', 'create');
  const hooked = before.length > 0;
  const write: CreateWrite = Object.assign(describeWrite(db, 'create', options), {
    values,
    given,
    hooked,
    retry: restart,
  });
  const writers: Writers = new Map();
  let renormalize = renormalizer(model, values);
  let parts: CreatePart[] = [];
  let shortcut: Shortcut | undefined;

  function ask(): void {
    do {
      parts = Array.from(turnsOf(model, writers), (concern) =>
        partOf(concern, concern.definition.create?.(concern, write) ?? {}),
      );
    } while (outOfTurn(parts, writers));
  }

  async function assign(tx: Transaction, round: readonly CreatePart[]): Promise<void> {
    for (const { concern, steps, writes } of round) {
      if (acts(steps)) await settle(tx, model, concern.reads, values, renormalize);
      if (!steps.assign) continue;
      for (const [index, row] of values.entries()) {
        const assigned = steps.assign(row, index);
        for (const key in assigned) writes.add(key);
        Object.assign(row, assigned);
      }
    }
  }

  async function fill(tx: Transaction, round: readonly CreatePart[]): Promise<void> {
    for (const part of round) {
      const { concern, steps } = part;
      for (const key of steps.reads ?? []) {
        const isOwn = Object.values(concern.keys).includes(key);
        await settle(tx, model, [key], isOwn ? values.filter((row) => isExpression(row[key])) : values, renormalize);
      }
      if (!steps.fill) continue;
      const watched = watchedFrom(part, round, parts).map((each) => ({
        ...each,
        seen: values.map((row) => row[each.key]),
      }));
      await steps.fill(tx);
      for (const { key, watcher, seen } of watched) {
        if (values.some((row, index) => !Object.is(row[key], seen[index])))
          watcher.refuse(`watches ${key}, which ${concern.name} sets row by row. Declare it there, in writes.`);
      }
    }
  }

  async function prepare(tx: Transaction): Promise<CreatePart[]> {
    let fresh = accept;
    if (hooked) {
      await hookRunnerOf(model.table)!.beforeCreate(tx, write, values);
      renormalize();
      const changed = values.map((row) => ({ ...row }));
      fresh = () => changed.map((row) => ({ ...row }));
      ask();
    }
    // A shortcut that fails starts the call again, which only a call of this one write can do, and only before a hook.
    const mayCutShort = stages.isFirst && values.length === 1 && !hooked && !options?.write;
    for (;;) {
      if (mayCutShort) parts = withShortcut(model, roundsOf(parts), (taken) => (shortcut = taken));
      const first = roundsOf(parts)[0]!;
      await assign(tx, first);
      // An `assign` shows which keys it writes only as it runs. Nothing has been written yet, so all can start again.
      if (!outOfTurn(parts, writers)) return first;
      for (const [index, row] of fresh().entries()) values[index] = row;
      renormalize = renormalizer(model, values);
      ask();
    }
  }

  // Concerns plan after the before-hooks, which may change the values.
  if (!hooked && values.length > 0) ask();
  const single =
    before.length + hooksOf(model.table, 'after', 'create').length === 0 &&
    !parts.some(({ steps }) => steps.lock ?? steps.lockRelated ?? steps.fill ?? steps.followUp) &&
    takesOneStatement(model, values);

  let first: CreatePart[];
  const stages: Stages<Values, CreateWrite> = {
    model,
    write,
    single,
    empty: values.length === 0,
    parts,
    async prepare(tx) {
      first ??= await prepare(tx);
      // Not a getter: V8 stores one with its long-lived objects, so every plan would outlast the quick collections.
      Object.assign(stages, { parts });
      return first;
    },
    async fill(tx) {
      await fill(tx, first);
      for (const round of roundsOf(parts.slice(first.length))) {
        await assign(tx, round);
        if (outOfTurn(parts, writers))
          throw new ConfigError(
            `${model.name}: a concern assigns a column that another has read. Declare it in writes.`,
          );
        for (const phase of ['lock', 'lockRelated'] as const) await runPhase(tx, phase, round);
        await fill(tx, round);
      }
      return values;
    },
    async store(tx, rows, collisions, returning) {
      if (options?.write) {
        return pastCollisions(tx, model, collisions, rows, (attempt) => {
          renormalize();
          return options.write!(attempt, rows);
        });
      }
      const how = { collisions, returning, prepare: renormalize };
      const inserted = await (shortcut
        ? insertByShortcut(tx, model, rows[0]!, shortcut, how)
        : insertRows(tx, model, rows, how));
      return returning ? inserted : rows.length;
    },
    result: (row) => row,
  };
  return stages;
}
