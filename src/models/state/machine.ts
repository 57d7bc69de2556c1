import { ConcernError } from '../../toolkit/index.js';

/** One event of a state machine. */
export interface Transition<TState extends string = string> {
  /** The states that the event can leave. The default is every state but `to`. */
  from?: TState | readonly TState[];
  to: TState;
}

/** The options of `stateColumn` that describe the machine. */
export interface StateOptions<TState extends string = string, TEvent extends string = string> {
  states: readonly TState[];
  /** The state of a new row. The default is the first. */
  default?: NoInfer<TState> | undefined;
  /** The moves, by event. */
  transitions?: Readonly<Record<TEvent, Transition<NoInfer<TState>>>>;
  /** Only `transition` changes the state, and a new row has the default one. The default is false. */
  strict?: boolean;
}

/** A targeted row is in a state that the event cannot leave. */
export class TransitionError extends ConcernError {
  protected static override readonly concernError: string = 'transition';
  override name = 'TransitionError';
  override readonly code = 'transition_error';
  override readonly status = 409;
  /** The state that the row is in, which is NULL only in an adopted column. */
  readonly state: string | null | undefined;
  readonly event: string | undefined;

  constructor(message: string, options?: ErrorOptions & { state?: string | null; event?: string }) {
    super(message, options);
    this.state = options?.state;
    this.event = options?.event;
  }
}

export function isStateName(state: unknown): boolean {
  return typeof state === 'string' && /^\P{Cc}+$/u.test(state);
}

export function initialState(options: StateOptions): string {
  return options.default ?? options.states[0]!;
}

/** The states that a transition can leave. */
export function originsOf({ states }: StateOptions, { from, to }: Transition): readonly string[] {
  return from === undefined ? states.filter((state) => state !== to) : [from].flat();
}

/** Checks a machine, and that each of `stamped` is one of its states. */
export function checkMachine(
  options: StateOptions,
  stamped: readonly string[],
  refuse: (problem: string) => never,
): void {
  const { states, transitions } = options;
  if (
    !Array.isArray(states) ||
    states.length === 0 ||
    !states.every(isStateName) ||
    new Set(states).size < states.length
  ) {
    refuse('states must be a list of different names, such as ["pending", "paid"].');
  }
  const checkStates = (option: string, named: unknown): void => {
    const list = [named].flat();
    if (list.length > 0 && list.every((state) => states.includes(state as string))) return;
    refuse(`${option} must name a state. Use one of: ${states.join(', ')}.`);
  };
  checkStates('default', [initialState(options)]);
  for (const state of stamped) checkStates(`stamps.${state}`, state);
  if (typeof transitions !== 'object' || transitions === null || Array.isArray(transitions)) {
    refuse('transitions must be an object such as { pay: { from: "pending", to: "paid" } }.');
  }
  for (const [event, move] of Object.entries(transitions)) {
    const { from, to, ...others } = move ?? {};
    if (Object.keys(others).length > 0) refuse(`transitions.${event} takes only from and to.`);
    checkStates(`transitions.${event}.to`, [to]);
    if (from !== undefined) checkStates(`transitions.${event}.from`, from);
  }
}

/** A name that Mermaid reads as it stands: one word, and none of its keywords. */
const PLAIN = /^(?!(?:state|note|class|classDef|style|scale|default|direction|click|href|hide|as|end)$)[a-z]\w*$/i;

export function diagramOf(options: StateOptions): string {
  const { states, transitions = {} } = options;
  const id = (state: string): string => (PLAIN.test(state) ? state : `_${states.indexOf(state)}`);
  const label = (name: string): string => name.replace(/[^\p{L}\p{N} _-]/gu, (mark) => `#${mark.codePointAt(0)};`);
  return [
    'stateDiagram-v2',
    ...states.map((state) => (PLAIN.test(state) ? state : `state "${label(state)}" as ${id(state)}`)),
    `[*] --> ${id(initialState(options))}`,
    ...Object.entries(transitions).flatMap(([event, move]) =>
      originsOf(options, move).map((from) => `${id(from)} --> ${id(move.to)}: ${label(event)}`),
    ),
  ].join('\n  ');
}
