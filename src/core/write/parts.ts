import type { Model, ModelConcern } from '../concern/model.js';

/** One concern's share of a write, or the verb's own. */
export interface Part<TSteps> {
  /** Absent for the verb's own part. */
  readonly concern: ModelConcern | undefined;
  readonly steps: TSteps;
  /** The keys whose values decide what it does. */
  readonly reads: ReadonlySet<string>;
  /** The keys that it may write. */
  readonly writes: Set<string>;
}

/** The keys that a concern's steps may write row by row. */
export function declaredWrites({ keys, definition, options }: ModelConcern): string[] {
  return [...Object.values(keys), ...(definition.writes?.(options) ?? [])];
}

/** Whether one part reads what another writes. */
export function feeds(writer: Part<unknown>, reader: Part<unknown>): boolean {
  for (const key of writer.writes) if (reader.reads.has(key)) return writer !== reader;
  return false;
}

/** For a concern, the others that have been seen to write what it reads. */
export type Writers = Map<ModelConcern, ModelConcern[]>;

/**
 * Notes where a part has had its turn before one that writes what it reads, and tells whether any has. What a concern
 * reads and writes shows only once it has been asked, so the planner then asks again, in `turnsOf`'s new order.
 */
export function outOfTurn(parts: readonly Part<unknown>[], writers: Writers): boolean {
  for (const [index, writer] of parts.entries()) {
    const reader = writer.writes.size > 0 && parts.find((early, at) => at < index && feeds(writer, early));
    if (!reader) continue;
    writers.set(reader.concern!, [...(writers.get(reader.concern!) ?? []), writer.concern!]);
    return true;
  }
  return false;
}

/** The table's concerns in their usual order, but each after its writers. A circle is a `ConfigError`. */
export function turnsOf({ concerns }: Model, writers: Writers): Iterable<ModelConcern> {
  if (writers.size === 0) return concerns;
  const turns = new Set<ModelConcern>();
  const visit = (concern: ModelConcern, waiting: readonly ModelConcern[]): void => {
    if (waiting.includes(concern)) {
      const others = waiting.slice(waiting.indexOf(concern) + 1).map(({ name }) => name);
      concern.refuse(`and ${others.join(' and ')} read each other's writes, so none can go first. Break the circle.`);
    }
    if (turns.has(concern)) return;
    const path = [...waiting, concern];
    for (const writer of writers.get(concern) ?? []) visit(writer, path);
    // A writer that goes early takes along what it requires, unless that is itself waiting for it.
    for (const other of concerns) {
      const waits = path.some((each) => each === other || writers.get(other)?.includes(each));
      if (concern.definition.requires?.includes(other.name) && !waits) visit(other, path);
    }
    turns.add(concern);
  };
  for (const concern of concerns) visit(concern, []);
  return turns;
}
