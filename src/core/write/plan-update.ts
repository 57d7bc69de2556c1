import type { SQL } from 'drizzle-orm';
import { asMutation, type Database, type Transaction } from '../../drizzle/database.js';
import { keysOf } from '../../drizzle/tables.js';
import type { Model, ModelConcern } from '../concern/model.js';
import type { RowChange, TargetedWrite, UpdateSteps, UpdateWrite } from '../concern/steps.js';
import type { Visibility } from '../scope/scope.js';
import type { Values } from '../types.js';
import { bindValues, normalizeValues } from '../values/values.js';
import { pastCollisions } from './collisions.js';
import { describeTargeted, type VerbOptions } from './describe.js';
import { amongChanges, type OwnValues, updateLocked } from './locked-rows.js';
import { declaredWrites, outOfTurn, type Part, turnsOf, type Writers } from './parts.js';
import type { Stages } from './runner.js';
import { runMutation, targetedStages } from './targeted.js';

/** What a verb does to its rows. */
export interface Change extends Visibility {
  /** The verb's name. Its hooks are `before<Event>` and `after<Event>`. */
  event: string;
  /** What to set, by key: values or SQL. */
  set: Values;
  /** The targeted rows that would really change. The others are left alone, and hooks do not see them. */
  where?: SQL | undefined;
  /** `false` leaves `updatedAt`, and any other column with `$onUpdate`, alone. */
  touch?: boolean;
  /** The write may well fail, so inside a transaction it gets a savepoint even where it is one statement. */
  savepoint?: boolean;
  /** `set` gives the same values whenever it runs, so many rows may be written in batches where nobody needs them back. */
  divisible?: boolean;
  /** More for the argument of the verb's hooks, such as which move a transition is. */
  details?: Values;
  /** The verb's own steps, which run before the concerns'. */
  steps?(write: TargetedWrite): UpdateSteps;
  /** The keys beyond `set` that those steps write row by row. */
  writes?: readonly string[];
  /**
   * Takes the place of the UPDATE, and gives back the rows that it has changed. It gets their condition and the values
   * for `.set()`. Where there are several rows, their keys must stay, and `changes` holds their own values.
   */
  write?(
    tx: Transaction,
    update: { where: SQL | undefined; set: Values; changes?: readonly RowChange[] },
  ): Promise<Values[]>;
}

interface Asked {
  set: Values;
  parts: Part<UpdateSteps>[];
}

/** Asks the verb and each concern for its part, writers before readers. `change.set` has been normalised. */
export function askForUpdate(model: Model, write: TargetedWrite, change: Change, own?: OwnValues): Asked {
  const given = own ? { ...change.set, ...own.lookups } : change.set;
  const verb = change.steps?.(write);
  const writers: Writers = new Map();
  for (;;) {
    const set = { ...given };
    const varying = new Set(own && Object.keys(own.lookups));
    const parts: Part<UpdateSteps>[] = [];
    let reads = new Set<string>();

    const add = (steps: UpdateSteps, concern?: ModelConcern): void => {
      const values = normalizeValues(model, steps.set ?? {});
      const writes = new Set(Object.keys(values));
      Object.assign(set, values);
      for (const key of writes) varying.delete(key);
      if (steps.fill ?? steps.collision) {
        for (const key of concern?.reads ?? []) reads.add(key);
        for (const key of concern ? declaredWrites(concern) : [...Object.keys(change.set), ...(change.writes ?? [])])
          writes.add(key);
        for (const key of writes) varying.add(key);
      }
      parts.push({ concern, steps, reads, writes });
      reads = new Set();
    };
    const asks = (keys: readonly string[], test: (key: string) => boolean): boolean => {
      for (const key of keys) reads.add(key);
      return keys.some(test);
    };
    // Looking a key up in `set` counts as asking for it.
    const watched = new Proxy(set, {
      has: (_, key: string) => asks([key], () => key in set),
      get: (_, key: string) => (asks([key], () => key in set) ? set[key] : undefined),
    });
    const update: UpdateWrite = Object.assign(
      {
        given,
        set: watched,
        touches: (...keys: string[]) => asks(keys, (key) => Object.hasOwn(set, key) || varying.has(key)),
        varies: (...keys: string[]) => asks(keys, (key) => varying.has(key)),
      },
      write,
    );

    if (verb) add(verb);
    for (const concern of turnsOf(model, writers)) {
      if (concern.definition.update) add(concern.definition.update(concern, update) ?? {}, concern);
    }
    if (!outOfTurn(parts, writers))
      return { parts, set: change.touch === false ? { ...model.onUpdateColumns, ...set } : set };
  }
}

/** Plans an update. `change.set` has been normalised. With `own`, the targeted rows also bring values of their own. */
export function planUpdate(
  db: Database,
  model: Model,
  target: unknown,
  change: Change,
  options: VerbOptions | undefined,
  own?: OwnValues,
): Stages<RowChange, TargetedWrite> {
  const write = describeTargeted(db, model, target, change, options);
  const asked = askForUpdate(model, write, change, own);
  const values = own?.apartFrom(asked.set) ?? { set: asked.set };
  const { set } = values;

  async function writeInstead(tx: Transaction, changes: readonly RowChange[]): Promise<void> {
    const one = changes.length === 1;
    const bound = bindValues(model, one ? { ...set, ...changes[0]!.own } : set);
    const rows = await change.write!(tx, { where: amongChanges(model, changes), set: bound, changes });
    const nameOf = (row: Values): string =>
      one ? '' : JSON.stringify(keysOf(model.table).primary.map((key) => String(row[key])));
    const byName = new Map(rows.map((row) => [nameOf(row), row]));
    for (const each of changes) each.after = byName.get(nameOf(each.before));
  }

  return targetedStages(model, write, {
    parts: asked.parts,
    values,
    savepoint: change.savepoint,
    given: change.set,
    ordinary: !change.write && Object.keys(set).length > 0,
    divisible: change.divisible,
    details: change.details,
    async statement(tx, where, returning) {
      const bound = bindValues(model, set);
      if (!change.write) return runMutation(tx, asMutation(tx.update(model.table).set(bound).where(where)), returning);
      const rows = await change.write(tx, { where, set: bound });
      return returning ? rows : rows.length;
    },
    async store(tx, changes, collisions) {
      await pastCollisions(tx, model, collisions, changes, (attempt) =>
        change.write ? writeInstead(attempt, changes) : updateLocked(attempt, model, set, changes),
      );
      return changes.filter(({ after }) => after);
    },
  });
}
