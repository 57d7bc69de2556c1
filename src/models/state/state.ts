import { sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type { Guard } from '../../core/concern/steps.js';
import { invalid } from '../../core/errors.js';
import type { ConcernRow, Having, Subject } from '../../core/types.js';
import { type Condition, defineCondition } from '../../core/values/condition.js';
import type { ChangeValues } from '../../core/values/values.js';
import { changeRows, changeValues } from '../../core/write/change.js';
import type { Changed, VerbOptions } from '../../core/write/pipeline.js';
import type { Target } from '../../core/write/target.js';
import type { Database } from '../../drizzle/database.js';
import { amongStates, entering, type StateEventOf, type StateOf, stateMachine } from './columns.js';
import { diagramOf, isStateName, originsOf, type StateOptions, type Transition, TransitionError } from './machine.js';

type StateCondition<T> = Condition<ConcernRow<T, 'state'>>;

function among<TRow>(source: object, states: readonly string[]): Condition<TRow> {
  const { columns, keys, options } = stateMachine.on(source);
  const column = columns.state;
  const known = options.states.length > 0 ? options.states : column.enumValues;
  if (known?.length && !states.every((state) => known.includes(state))) {
    throw invalid(keys.state, `must be one of: ${known.join(', ')}`);
  }
  if (!states.every(isStateName)) throw invalid(keys.state, 'must be the name of a state');
  const expression = states.length > 0 ? sql`${column} is not null and ${amongStates(column, states)}` : sql`false`;
  return defineCondition(expression, (row) => states.includes(row[keys.state] as string));
}

function moveOf({ transitions = {} }: StateOptions, event: string): Transition {
  if (typeof event === 'string' && Object.hasOwn(transitions, event)) return transitions[event]!;
  throw invalid('event', `must be one of: ${Object.keys(transitions).join(', ') || 'none'}`);
}

function allowed<TRow>(source: object, event: string): Condition<TRow> {
  const { options } = stateMachine.on(source);
  return among(source, originsOf(options, moveOf(options, event)));
}

/**
 * In one of the states. It also takes any enum column. NULL is in no state.
 *
 * @example db.select().from(orders).where(inState(orders, 'paid', 'shipped'));
 */
export function inState<T extends object>(t: Subject<T, 'state'>, ...states: StateOf<NoInfer<T>>[]): StateCondition<T> {
  return among(t, states);
}

/** In a state that the event can leave. NULL is in none. */
export function canTransition<T extends object>(
  t: Subject<T, 'state'>,
  event: StateEventOf<NoInfer<T>>,
): StateCondition<T> {
  return allowed(t, event);
}

/**
 * Moves the targeted rows by an event. A condition moves the rows that can make the move. Where the target is rows and
 * one of them cannot, it throws `TransitionError` and moves none.
 *
 * @example const [paid] = await transition(db, orders, order, 'pay');
 */
export const transition = /* @__PURE__ */ Object.assign(
  async function transition<T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'state'>,
    target: Target<NoInfer<T>>,
    event: StateEventOf<NoInfer<T>>,
    options?: VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>> {
    const self = stateMachine.onTable(table);
    const guard: Guard = {
      where: allowed(table, event),
      error(row) {
        const state = row[self.keys.state] as string | null;
        return new TransitionError(`Cannot ${event} from the state ${JSON.stringify(state)}`, { state, event });
      },
    };
    const set = entering(self, moveOf(self.options, event).to);
    return changeRows<T, TReturning>(
      db,
      table,
      target,
      { event: 'transition', set, where: guard.where, steps: ({ targets }) => (targets ? { guard } : {}) },
      options,
    );
  },
  {
    values: <T extends PgTable>(table: Having<T, 'state'>, event: StateEventOf<NoInfer<T>>): ChangeValues<T> => {
      const self = stateMachine.onTable(table);
      const can = allowed(table, event);
      const set = Object.entries(entering(self, moveOf(self.options, event).to)).map(([key, value]) => [
        key,
        sql`case when ${can} then ${value} else ${self.model.columns[key]} end`,
      ]);
      return changeValues<T>(table, { event: 'transition', set: Object.fromEntries(set) });
    },
  },
);

/** The table's states and events as the text of a Mermaid state diagram. */
export function stateDiagram<T extends PgTable>(table: Having<T, 'state'>): string {
  return diagramOf(stateMachine.onTable(table).options);
}
