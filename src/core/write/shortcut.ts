import type { Transaction } from '../../drizzle/database.js';
import { describeColumn } from '../../drizzle/describe.js';
import { marksOn } from '../concern/instances.js';
import type { Model } from '../concern/model.js';
import type { CreateSteps, Shortcut } from '../concern/steps.js';
import type { Part } from './parts.js';
import { mayShare } from './sharing.js';

/** The step that is the last to run before the INSERT, if that is one concern's alone. */
function lastStepOf<TPart extends Part<CreateSteps>>(
  round: readonly TPart[],
): { part: TPart; name: 'fill' | 'lockRelated' } | undefined {
  const filling = round.filter(({ steps }) => steps.fill ?? steps.reads).at(-1);
  if (filling) return filling.steps.fill && { part: filling, name: 'fill' };
  const locking = round.filter(({ steps }) => steps.lockRelated);
  return locking.length === 1 ? { part: locking[0]!, name: 'lockRelated' } : undefined;
}

/** A value that the database works out would go past the column's normalisers, and past the mapping of a custom type. */
function takesSql({ columns }: Model, key: string): boolean {
  const column = columns[key]!;
  return !describeColumn(column).customType && !marksOn(column).some(({ instance }) => instance.definition.normalize);
}

/** The same parts, in which the last step tries its concern's `shortcut` first. `taken` gets what that gives. */
export function withShortcut<TPart extends Part<CreateSteps>>(
  model: Model,
  rounds: readonly (readonly TPart[])[],
  taken: (shortcut: Shortcut) => void,
): TPart[] {
  const parts = rounds.flat();
  const last = lastStepOf(rounds.at(-1)!);
  if (!last?.part.steps.shortcut || ![...last.part.writes].every((key) => takesSql(model, key))) return parts;
  const { part, name } = last;
  async function step(tx: Transaction): Promise<unknown> {
    const shortcut = mayShare(tx, model.table, 'create') && (await part.steps.shortcut!(tx));
    return shortcut ? taken(shortcut) : part.steps[name]!(tx);
  }
  return parts.map((each) => (each === part ? { ...part, steps: { ...part.steps, [name]: step } } : each));
}
