import { sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type {
  Changed,
  ChangeValues,
  ConcernRow,
  Condition,
  Database,
  Guard,
  Having,
  Subject,
  Target,
  VerbOptions,
} from '../../toolkit/index.js';
import { defineCondition, defineVerb, invalid } from '../../toolkit/index.js';
import { amongStates, type StateEventOf, type StateOf, stateMachine } from './columns.js';
import { diagramOf, isStateName, originsOf, type StateOptions, type Transition, TransitionError } from './machine.js';
import { entering } from './stamps.js';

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

/** A verb whose argument depends on the table, which `defineVerb` cannot work out. */
export interface TransitionVerb {
  <T extends PgTable, TReturning extends boolean = true>(
    db: Database,
    table: Having<T, 'state'>,
    target: Target<NoInfer<T>>,
    event: StateEventOf<NoInfer<T>>,
    options?: VerbOptions<TReturning>,
  ): Promise<Changed<T, TReturning>>;
  /** The same move for an ordinary update. A row that cannot make it stays as it is. */
  values<T extends PgTable>(table: Having<T, 'state'>, event: StateEventOf<NoInfer<T>>): ChangeValues<T>;
}

/**
 * Moves the targeted rows by an event. A condition moves the rows that can make the move. Where the target is rows and
 * one of them cannot, it throws `TransitionError` and moves none.
 *
 * @example const [paid] = await transition(db, orders, order, 'pay');
 */
export const transition: TransitionVerb = /* @__PURE__ */ defineVerb(stateMachine, {
  event: 'transition',
  takes: 1,
  change(self, event: string) {
    const where = allowed(self.table, event);
    const error: Guard['error'] = (row) => {
      const state = row[self.keys.state] as string | null;
      return new TransitionError(`Cannot ${event} from the state ${JSON.stringify(state)}`, { state, event });
    };
    const set = entering(self, moveOf(self.options, event).to);
    return {
      set,
      where,
      details: { move: event },
      steps: ({ targets }) => (targets ? { guard: { where, error, rowOnly: true } } : {}),
    };
  },
  values(self, event) {
    // An ordinary update would skip the hooks, and nothing could tell it from any other write of the state.
    if (self.options.strict) self.refuse('({ strict: true }) has no transition.values(). Call transition() instead.');
    const can = allowed(self.table, event);
    const set = Object.entries(entering(self, moveOf(self.options, event).to)).map(([key, value]) => [
      key,
      sql`case when ${can} then ${value} else ${self.model.columns[key]} end`,
    ]);
    return { set: Object.fromEntries(set) };
  },
});

/** The table's states and events as the text of a Mermaid state diagram. */
export function stateDiagram<T extends PgTable>(table: Having<T, 'state'>): string {
  return diagramOf(stateMachine.onTable(table).options);
}
