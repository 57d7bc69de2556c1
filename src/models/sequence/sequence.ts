import { isSQLWrapper, sql } from 'drizzle-orm';
import { index, integer, type PgTableExtraConfigValue, text } from 'drizzle-orm/pg-core';
import type {
  Builder,
  ColumnOptions,
  ColumnSet,
  CreateSteps,
  CreateWrite,
  IndexKit,
  IntegerBuilder,
  Issue,
  NotNullBuilder,
  Tag,
  TextBuilder,
  UpdateSteps,
  UpdateWrite,
  Values,
} from '../../toolkit/index.js';
import { allOf, codecOf, defineConcern, invalid, isBlank, requireUnique } from '../../toolkit/index.js';
import { numberInInsert, numberRows, scopeKeysOf, scopeLocks, stemOf } from './numbering.js';
import { checkSettings, DEFAULTS, type Sequence, type SequenceOptions } from './options.js';

type SequenceTag = Tag<'sequence', never, true>;

const sequences = /* @__PURE__ */ defineConcern({
  name: 'sequence',
  label: 'sequenceColumns',
  multiple: true,
  fills: true,
  options: DEFAULTS,
  check: checkSettings,
  references: ({ scope }) => ({ scope }),
  columns: () => ({ sequence: integer().notNull(), number: text().notNull() }),
  accepts: { sequence: ['integer'], number: ['text'] },
  indexes,
  validate,
  create,
  update,
});

/**
 * Document numbers without gaps: `sequence`, and its formatted `number`.
 *
 * @example pgTable('invoices', { ...sequenceColumns({ prefix: 'INV', reset: 'year' }) }); // INV-2026-00001
 */
export function sequenceColumns<
  TSequenceKey extends string = 'sequence',
  TNumberKey extends string = 'number',
  TSequence extends Builder = NotNullBuilder<IntegerBuilder>,
  TNumber extends Builder = NotNullBuilder<TextBuilder>,
  const TScope extends string | readonly string[] = string | readonly string[],
>(
  options?: SequenceOptions & {
    scope?: TScope | undefined;
    sequence?: ColumnOptions<TSequenceKey, TSequence>;
    number?: ColumnOptions<TNumberKey, TNumber>;
  },
): ColumnSet<TSequenceKey, TSequence, SequenceTag & { readonly references: NoInfer<{ scope: TScope }> }> &
  ColumnSet<TNumberKey, TNumber, SequenceTag> {
  return sequences.columnsAs(options);
}

/** A sequence that resets comes round again, and only the number stays unique. */
function uniqueKeysOf(self: Sequence): string[] {
  return [...scopeKeysOf(self), self.options.reset ? self.keys.number : self.keys.sequence];
}

function indexes(self: Sequence, kit: IndexKit): PgTableExtraConfigValue[] {
  const { columns, model, options } = self;
  if (!options.reset) return [kit.unique(columns.sequence.name, uniqueKeysOf(self))];
  // drizzle-kit 0.31 reads every part of an index as an expression if one is, and `push` would rebuild it each time.
  const [first, ...rest] = [
    ...scopeKeysOf(self).map((key) => model.columns[key]!),
    stemOf(columns.number),
    columns.sequence,
  ].map((part) => sql`${part}`);
  return [
    kit.unique(columns.number.name, uniqueKeysOf(self)),
    index(kit.name(`${columns.sequence.name}_idx`)).on(first!, ...rest),
  ];
}

function validate({ keys }: Sequence, values: Readonly<Values>, event: 'create' | 'update'): Issue[] {
  const sequence = values[keys.sequence];
  if (isBlank(sequence)) {
    return event === 'create' && !isBlank(values[keys.number])
      ? [{ field: keys.sequence, message: `must come with ${keys.number}` }]
      : [];
  }
  const isCount = !isSQLWrapper(sequence) && /^\d{1,15}$/.test(String(sequence));
  return isCount ? [] : [{ field: keys.sequence, message: 'must be a whole number, 0 or more' }];
}

function create(self: Sequence, { values }: CreateWrite): CreateSteps {
  const allOurs = values.every((row) => isBlank(row[self.keys.sequence]));
  return {
    fill: (tx) => numberRows(tx, self, values),
    shortcut: (tx) => numberInInsert(tx, self, values[0]!),
    collision: {
      keys: requireUnique(self, uniqueKeysOf(self)),
      async resolve(tx) {
        // A lock does not renew a transaction's one snapshot, so the last number was stale: only a rerun helps.
        if (allOurs) await scopeLocks(self).requireCurrentSnapshot(tx);
        return false;
      },
    },
  };
}

/** A row that took another number, or left its scope, would leave a gap. */
function update(self: Sequence, { set, touches, varies }: UpdateWrite): UpdateSteps | undefined {
  const { model, keys, columns } = self;
  const fixed = [...scopeKeysOf(self), keys.sequence, keys.number].filter((key) => touches(key));
  if (fixed.length === 0) return undefined;
  const error = (): Error => invalid(fixed.join(', '), 'cannot change once the row has its number');
  if (varies(...fixed)) {
    const textsOf = (row: Values): string =>
      JSON.stringify(fixed.map((key) => codecOf(model.columns[key]!).toText(row[key])));
    return {
      async followUp(_, changes) {
        if (changes.some(({ before, after }) => before[keys.sequence] !== null && textsOf(before) !== textsOf(after!)))
          throw error();
      },
    };
  }
  const same = fixed.map(
    (key) => sql`${model.columns[key]} is not distinct from ${codecOf(model.columns[key]!).toSql(set[key])}`,
  );
  return { guard: { where: sql`${columns.sequence} is null or ${allOf(...same)}`, error } };
}
