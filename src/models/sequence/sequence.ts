import { isSQLWrapper, or, sql } from 'drizzle-orm';
import { index, integer, type PgTableExtraConfigValue, text, uniqueIndex } from 'drizzle-orm/pg-core';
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
  Values,
} from '../../toolkit/index.js';
import { defineConcern, isBlank, requireUnique } from '../../toolkit/index.js';
import { keepNumbers, withScopedGuard } from './keeping.js';
import { numberInInsert, numberRows, scopeKeysOf, scopeLocks, stemOf } from './numbering.js';
import { checkSettings, DEFAULTS, type Sequence, type SequenceOptions } from './options.js';
import { dateColumnOf } from './periods.js';

type SequenceTag = Tag<'sequence', 'assignNumber', true>;

/** The library's own column: not null, unless rows may wait for their numbers. */
type OwnColumn<TBuilder extends Builder, TOnCreate> = [TOnCreate] extends [true] ? NotNullBuilder<TBuilder> : TBuilder;

export const sequences = /* @__PURE__ */ defineConcern({
  name: 'sequence',
  label: 'sequenceColumns',
  multiple: true,
  fills: true,
  leavesBlank: ({ onCreate }) => !onCreate,
  reverts: false,
  // Copies are numbered as they are created, so the lines of a document go in the order of their numbers.
  copy: ({ columns: { sequence, number }, options }) =>
    options.onCreate ? { order: [...(options.reset ? [stemOf(number)] : []), sql`${sequence}`] } : {},
  options: DEFAULTS,
  check: checkSettings,
  references: ({ scope, date }) => ({ scope, date }),
  // A number never changes, so the log has nothing of it that the row lacks.
  erasure: { sources: () => [] },
  events: ['assignNumber'],
  columns: ({ onCreate }): { sequence: Builder; number: Builder } =>
    onCreate ? { sequence: integer().notNull(), number: text().notNull() } : { sequence: integer(), number: text() },
  accepts: { sequence: ['integer'], number: ['text'] },
  prepare: withScopedGuard,
  indexes,
  validate,
  create,
  update: keepNumbers,
});

/**
 * Document numbers without gaps: `sequence`, and its formatted `number`. With `onCreate: false` both are NULL until
 * `assignNumber`.
 *
 * @example pgTable('invoices', { ...sequenceColumns({ prefix: 'INV', reset: 'year' }) }); // INV-2026-00001
 */
export function sequenceColumns<
  TSequenceKey extends string = 'sequence',
  TNumberKey extends string = 'number',
  TSequence extends Builder = never,
  TNumber extends Builder = never,
  const TScope extends string | readonly string[] = string | readonly string[],
  const TDate extends string = string,
  TOnCreate extends boolean = true,
>(
  options?: SequenceOptions & {
    scope?: TScope | undefined;
    date?: TDate | undefined;
    onCreate?: TOnCreate;
    sequence?: ColumnOptions<TSequenceKey, TSequence>;
    number?: ColumnOptions<TNumberKey, TNumber>;
  },
): ColumnSet<
  TSequenceKey,
  [TSequence] extends [never] ? OwnColumn<IntegerBuilder, TOnCreate> : TSequence,
  SequenceTag & { readonly references: NoInfer<{ scope: TScope; date: TDate }> }
> &
  ColumnSet<TNumberKey, [TNumber] extends [never] ? OwnColumn<TextBuilder, TOnCreate> : TNumber, SequenceTag> {
  return sequences.columnsAs(options);
}

/** Checks what the options say of the table's columns, which a column set cannot see when it is called. */
export function checkColumns(self: Sequence): void {
  dateColumnOf(self);
  const required = Object.values(self.keys).find((key) => self.model.columns[key]!.notNull);
  if (required && !self.options.onCreate)
    self.refuse(`({ onCreate: false }) leaves ${required} NULL. Remove notNull().`);
}

/** A sequence that resets comes round again, and only the number stays unique. */
export function uniqueKeysOf(self: Sequence): string[] {
  return [...scopeKeysOf(self), self.options.reset ? self.keys.number : self.keys.sequence];
}

function uniqueIndexes(self: Sequence, kit: IndexKit): PgTableExtraConfigValue[] {
  const keys = uniqueKeysOf(self);
  const scope = self.model.columnsAt(keys);
  const last = scope.pop()!;
  const nullable = scope.filter(({ notNull }) => !notNull);
  if (self.options.onCreate || nullable.length === 0) return [kit.unique(last.name, keys)];
  // NULLS NOT DISTINCT would allow a scope only one row without a number. Within an array, too, NULL equals NULL.
  const parts = scope.map((part) => (nullable.includes(part) ? sql`(ARRAY[${part}])` : part));
  return [
    uniqueIndex(kit.name(`${last.name}_key`)).on(scope[0]!, ...scope.slice(1), last),
    uniqueIndex(kit.name(`${last.name}_null_key`))
      .on(parts[0]!, ...parts.slice(1), last)
      .where(or(...nullable.map((part) => sql`${part} is null`))!),
  ];
}

function indexes(self: Sequence, kit: IndexKit): PgTableExtraConfigValue[] {
  const { columns, model, options } = self;
  checkColumns(self);
  if (!options.reset) return uniqueIndexes(self, kit);
  // drizzle-kit 0.31 reads every part of an index as an expression if one is, and `push` would rebuild it each time.
  const [first, ...rest] = [
    ...scopeKeysOf(self).map((key) => model.columns[key]!),
    stemOf(columns.number),
    columns.sequence,
  ].map((part) => sql`${part}`);
  return [...uniqueIndexes(self, kit), index(kit.name(`${columns.sequence.name}_idx`)).on(first!, ...rest)];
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

/** Where rows wait for their numbers, only an imported one has any work. */
function createUnnumbered(self: Sequence, values: readonly Values[]): CreateSteps | undefined {
  const { keys } = self;
  checkColumns(self);
  if (values.every((row) => (row[keys.sequence] ?? row[keys.number] ?? null) === null)) return undefined;
  return {
    async fill(tx) {
      const imported = values.filter((row) => !isBlank(row[keys.sequence]));
      for (const row of values) if (isBlank(row[keys.sequence])) row[keys.sequence] = row[keys.number] = null;
      if (imported.length > 0) await numberRows(tx, self, imported);
    },
  };
}

function create(self: Sequence, { values }: CreateWrite): CreateSteps | undefined {
  if (!self.options.onCreate) return createUnnumbered(self, values);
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
