import { sql } from 'drizzle-orm';
import type {
  Applied,
  Builder,
  RowChange,
  Transaction,
  UpdateSteps,
  UpdateWrite,
  Values,
} from '../../toolkit/index.js';
import { allOf, codecOf, defineConcern, invalid, ScopeError } from '../../toolkit/index.js';
import { scopeKeysOf } from './numbering.js';
import type { Sequence, Settings } from './options.js';
import { dateOf, periodsOf } from './periods.js';

function changedOf({ model }: Sequence, keys: readonly string[], a: Readonly<Values>, b: Readonly<Values>): string[] {
  return keys.filter((key) => {
    const { toText } = codecOf(model.columns[key]!);
    return (toText(a[key]) ?? null) !== (toText(b[key]) ?? null);
  });
}

function differs(self: Sequence, keys: readonly string[], { before, after }: RowChange): boolean {
  return changedOf(self, keys, before, after!).length > 0;
}

/** A numbered row's date may move within its period, or into the period that its number shows. */
async function checkPeriods(tx: Transaction, self: Sequence, numbered: readonly RowChange[]): Promise<void> {
  const date = self.options.date!;
  const moved = numbered.filter((change) => change.after![date] !== null && differs(self, [date], change));
  if (moved.length === 0) return;
  const dates = moved.flatMap(({ before, after }) => [before[date], dateOf(self, after!)]);
  const periods = await periodsOf(tx, self, dates);
  for (const [index, { before }] of moved.entries()) {
    const [old, next] = [periods[2 * index]!, periods[2 * index + 1]!];
    const stem = String(before[self.keys.number]).replace(/\d+$/, '');
    if (!stem.endsWith(next) && (before[date] === null || old !== next))
      throw invalid(date, `cannot leave the ${self.options.reset} of the row's number`);
  }
}

/** A row that took another number, or left its scope or its period, would leave a gap. */
export function keepNumbers(self: Sequence, write: UpdateWrite): UpdateSteps | undefined {
  const { model, keys, columns, options } = self;
  const own = write.event === 'assignNumber' ? [] : [keys.sequence, keys.number].filter((key) => write.touches(key));
  const fixed = [...scopeKeysOf(self).filter((key) => write.touches(key)), ...own];
  const redates = options.date !== undefined && write.touches(options.date);
  if (fixed.length === 0 && !redates) return undefined;
  /** Names the columns that differ, since a form may send the others as they are. */
  function error(before: Readonly<Values>, after: Readonly<Values> = write.set): Error {
    const changed = changedOf(self, fixed, before, after);
    return invalid((changed.length > 0 ? changed : fixed).join(', '), 'cannot change once the row has its number');
  }
  const reserved = options.onCreate ? [] : own;

  async function followUp(tx: Transaction, changes: readonly RowChange[]): Promise<void> {
    const numbered = changes.filter(({ before }) => before[keys.sequence] !== null);
    const broken = numbered.find((change) => differs(self, fixed, change));
    if (broken) throw error(broken.before, broken.after);
    if (changes.some((change) => differs(self, reserved, change)))
      throw invalid(reserved.join(', '), 'can only be given by assignNumber');
    if (redates) await checkPeriods(tx, self, numbered);
  }

  if (fixed.length === 0 || write.varies(...fixed)) return { followUp };
  const same = fixed.map(
    (key) => sql`${model.columns[key]} is not distinct from ${codecOf(model.columns[key]!).toSql(write.set[key])}`,
  );
  const guard = { where: sql`${columns.sequence} is null or ${allOf(...same)}`, error };
  // A guard is tested before any hook, which may number the row. Nor does it see a row that joins a condition later.
  const guardSuffices = write.targets && !write.hooked && !redates && reserved.length === 0;
  return guardSuffices ? { guard } : { guard, followUp };
}

/** A concern of its own, so that a table with none of the options that bring it keeps its ordinary updates. */
const scopedGuard = /* @__PURE__ */ defineConcern({
  name: 'sequenceGuard',
  label: 'sequenceColumns',
  multiple: true,
  options: { watched: [] as string[] },
  watches: ({ watched }) => watched,
  scopedValues({ keys, options }: Applied<{ column: Builder }, { watched: string[] }>, _, given, event, proposed) {
    const key = [keys.column, ...options.watched].find((each) => given[each] !== undefined || proposed?.includes(each));
    if (event === 'create' || key === undefined) return undefined;
    throw new ScopeError(
      `An ordinary update of ${key} cannot keep the rows' numbers true. Use updateRows(), a managed database, or unscoped(db).`,
    );
  },
});

/** Has a scoped database refuse the ordinary updates that only `keepNumbers` can check. */
export function withScopedGuard(builder: Builder, { scope = [], date, onCreate }: Settings, role: string): Builder {
  if (onCreate && !date) return builder;
  return scopedGuard.wrap(builder, { watched: role === 'sequence' ? [scope, date ?? []].flat() : [] });
}
