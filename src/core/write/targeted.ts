import type { SQL } from 'drizzle-orm';
import { countChanged, type Mutation, type Transaction } from '../../drizzle/database.js';
import { returningRows } from '../../drizzle/returning.js';
import type { Model } from '../concern/model.js';
import type { RowChange, TargetedWrite, UpdateSteps } from '../concern/steps.js';
import { restart } from '../transaction/restart.js';
import type { Values } from '../types.js';
import { allOf } from '../values/condition.js';
import type { OffersBatches } from './divide.js';
import { enforce, passing } from './guards.js';
import { hookRunnerOf, hooksOf } from './hooks.js';
import { amongChanges, lockRows, type RowValues, workOut } from './locked-rows.js';
import type { Part } from './parts.js';
import type { OffersShortcut } from './read-and-update.js';
import type { Stages } from './runner.js';

/** What an update and a delete do differently. */
export interface Operation extends Pick<Stages<RowChange>, 'store' | 'savepoint' | 'given' | 'details'> {
  readonly parts: readonly Part<UpdateSteps>[];
  /** What an update writes. */
  readonly values?: Omit<RowValues, 'admit'>;
  /** It is the library's own UPDATE, and sets something. */
  readonly ordinary?: boolean;
  readonly divisible?: boolean | undefined;
  /** The whole write as one statement. */
  statement(tx: Transaction, where: SQL | undefined, returning: boolean): Promise<Values[] | number>;
}

export function readsRows({ alongside, lockRelated, check, fill, followUp, finish, collision }: UpdateSteps): boolean {
  return Boolean(alongside ?? lockRelated ?? check ?? fill ?? followUp ?? finish ?? collision);
}

export function runMutation(db: Transaction, mutation: Mutation, returning: boolean): PromiseLike<Values[] | number> {
  return returning ? returningRows(mutation) : countChanged(db, mutation);
}

/** The other writes of a call may have changed its rows, as a child's counter does. */
function readBack(model: Model): Part<UpdateSteps> {
  async function finish(tx: Transaction, changes: readonly RowChange[]): Promise<void> {
    const fresh = await lockRows(tx, model, amongChanges(model, changes), { set: {} });
    const byKey = new Map(fresh.map(({ key, before }) => [JSON.stringify(key), before]));
    for (const { key, after } of changes) if (after) Object.assign(after, byKey.get(JSON.stringify(key)));
  }
  return { concern: undefined, steps: { finish }, reads: new Set(), writes: new Set() };
}

/** The way to write in batches, where every step that reads rows offers it. */
function dividerOf(parts: readonly Part<UpdateSteps>[], isUpdate: boolean): OffersBatches['divide'] {
  const offers = parts.flatMap(({ steps }) => {
    if (!readsRows(steps)) return [];
    // Steps that fill an update's rows may go by all of them, as positions do.
    return [isUpdate && (steps.fill ?? steps.finish) ? undefined : (steps.followUp as OffersBatches)?.divide];
  });
  return offers.every(Boolean) ? offers[0] : undefined;
}

/** The stages of a write to rows that exist. */
export function targetedStages<TWrite extends TargetedWrite>(
  model: Model,
  write: TWrite,
  { parts, values, statement, store, savepoint, given, details, ordinary, divisible }: Operation,
): Stages<RowChange, TWrite> {
  const { event, where, targets, hooked } = write;
  const guards = parts.flatMap(({ steps }) => steps.guard ?? []);
  const watched = hooksOf(model.table, 'after', event).length > 0;
  // An update's after-hooks get the rows as they were, too.
  const stepsRead = Boolean(values && (values.own ?? watched)) || parts.some(({ steps }) => readsRows(steps));
  const oneRow = targets?.length === 1;
  const single =
    !(hooked || watched || stepsRead || parts.some(({ steps }) => steps.lock)) && (guards.length === 0 || oneRow);
  const readsFirst = parts.some(({ steps }) => steps.alongside ?? steps.check ?? steps.fill ?? steps.collision);
  const offers = [hookRunnerOf(model.table), ...parts.map(({ steps }) => steps.followUp)] as OffersShortcut[];
  const shortcut =
    ordinary && oneRow && !(hooked || readsFirst || values!.own) && offers.find((each) => each?.readAndUpdate);
  const divide = divisible && !(oneRow || hooked || guards.length > 0) ? dividerOf(parts, Boolean(values)) : undefined;
  const queues = single ? parts.flatMap(({ steps }) => steps.queue?.condition() ?? []) : [];
  let acting: Part<UpdateSteps> | undefined;

  /** A concern that has planned for a column to stay as it is would be left untrue. */
  function admit(key: string): void {
    if (!acting || acting.writes.has(key)) return;
    const watcher = parts.find((part) => part !== acting && part.reads.has(key));
    const writer = acting.concern?.name ?? event;
    watcher?.concern?.refuse(`watches ${key}, which ${writer} sets row by row. Declare it there, in writes.`);
  }

  async function runSteps(tx: Transaction, name: 'check' | 'fill', changes: readonly RowChange[]): Promise<void> {
    for (acting of parts) {
      if (!acting.steps[name]) continue;
      await workOut(tx, model, changes);
      await acting.steps[name]?.(tx, changes);
    }
    acting = undefined;
  }

  async function read(tx: Transaction, rows: SQL | undefined): Promise<RowChange[]> {
    const changes = await lockRows(tx, model, rows, values && { ...values, admit });
    await runSteps(tx, 'check', changes);
    return changes;
  }

  /** Runs a statement on the rows that the call changes. The guards go `inside` it, or else come first, under the lock. */
  async function guarded<T extends unknown[] | number>(
    tx: Transaction,
    send: (rows: SQL | undefined) => Promise<T>,
    inside = oneRow && guards.every(({ rowOnly }) => rowOnly),
  ): Promise<T> {
    if (guards.length === 0) return send(where);
    if (!inside) {
      await lockRows(tx, model, write.reach, values && { set: {} });
      await enforce(tx, model, write, guards);
      return send(where);
    }
    const result = await send(allOf(where, passing(guards)));
    const missed = (typeof result === 'number' ? result : result.length) === 0;
    // A row that passes by now has changed again since the statement.
    return missed && (await enforce(tx, model, write, guards)) ? restart() : result;
  }

  return {
    model,
    write,
    parts: parts.some(({ steps }) => steps.alongside) ? [...parts, readBack(model)] : parts,
    single,
    savepoint,
    details,
    // The shortcut has written its row already.
    store: shortcut ? async (_, changes) => [...changes] : store,
    empty: targets?.length === 0,
    existing: { where },
    direct:
      hooked || stepsRead
        ? undefined
        : (tx, returning) =>
            guarded(tx, (rows) => statement(tx, queues.length > 0 ? allOf(...queues, rows) : rows, returning), single),
    divide: divide && ((tx, each) => divide(tx, model, where, !values, each)),
    checkGuards: async (tx) => guards.length > 0 && enforce(tx, model, write, guards),
    async fill(tx, batch) {
      if (shortcut) return guarded(tx, (rows) => shortcut.readAndUpdate!(tx, model, rows, values!.set));
      let changes = await guarded(tx, (rows) => read(tx, batch ?? rows));
      if (hooked && changes.length > 0) {
        // A hook may change or delete its own rows, and the concerns go by what they were.
        const reread = stepsRead ? () => read(tx, amongChanges(model, changes)) : undefined;
        changes = await hookRunnerOf(model.table)!.before(tx, { write, given, details }, changes, reread);
      }
      if (changes.length > 0) await runSteps(tx, 'fill', changes);
      return changes;
    },
    result: (change) => change.after ?? change.before,
    previous: (change) => change.before,
  };
}
