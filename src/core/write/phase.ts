import type { Transaction } from '../../drizzle/database.js';

type Send<TWork> = (tx: Transaction, work: TWork[]) => Promise<void>;

type Step = (tx: Transaction, rows: unknown) => unknown;

/** A step that says what it wants done, and leaves the doing to `send`. Called by itself, it does both. */
interface Handed<TRows, TWork> {
  (tx: Transaction, rows: TRows): Promise<void>;
  describe(tx: Transaction, rows: TRows): TWork | Promise<TWork>;
  send: Send<TWork>;
}

export function handOver<TRows, TWork>(
  describe: Handed<TRows, TWork>['describe'],
  send: Send<TWork>,
): (tx: Transaction, rows: TRows) => Promise<void> {
  const step = async (tx: Transaction, rows: TRows): Promise<void> => send(tx, [await describe(tx, rows)]);
  return Object.assign(step, { describe, send });
}

/**
 * Runs one step of each part, in order. Neighbours that hand their work over have it sent together. A step that sends its
 * own statements sees the work of all before it.
 */
export async function runPhase<TName extends string>(
  tx: Transaction,
  name: TName,
  parts: readonly { steps: { [K in TName]?: unknown } }[],
  rows?: unknown,
): Promise<void> {
  let send: Send<unknown> | undefined;
  let waiting: unknown[] = [];
  for (const { steps } of parts) {
    const step = steps[name] as (Step & Partial<Handed<unknown, unknown>>) | undefined;
    if (!step) continue;
    if (step.send !== send) {
      await send?.(tx, waiting);
      [send, waiting] = [step.send, []];
    }
    if (step.describe) waiting.push(await step.describe(tx, rows));
    else await step.call(steps, tx, rows);
  }
  await send?.(tx, waiting);
}
