import { isSQLWrapper } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import {
  type AppliedToTable,
  adjustColumn,
  type Builder,
  type Changed,
  type ColumnOptions,
  type ColumnSet,
  type ConcernKeys,
  type CreateSteps,
  type CreateWrite,
  changeRows,
  type Database,
  type DefaultedBuilder,
  defineConcern,
  describeColumn,
  type Having,
  type IntegerBuilder,
  isBlank,
  type NotNullBuilder,
  type RowChange,
  requireUnique,
  type Tag,
  type Target,
  type TextBuilder,
  type UpdateSteps,
  type UpdateWrite,
  type UuidBuilder,
  type VerbOptions,
} from '../../toolkit/index.js';
import { checkFormat, kindFor, type TokenFormat, type TokenType } from './kinds.js';
import { redraw } from './redraw.js';

export interface TokenOptions<TType extends TokenType = TokenType> {
  /** The default is `'hex'`. */
  type?: TType;
  /** Bytes for `'hex'` (16), digits for `'integer'` (6, at most 15), characters for `'custom'` (16). At most 1,024. */
  length?: number;
  /** The characters of a `'custom'` token. */
  alphabet?: string;
  /** The default is true. */
  unique?: boolean;
}

type Settings = TokenFormat & { unique: boolean };
type Token = AppliedToTable<{ token: Builder }, Settings>;
type TokenBuilder<TType> = NotNullBuilder<
  TType extends 'integer' ? IntegerBuilder : TType extends 'uuid' ? UuidBuilder : TextBuilder
>;

const tokens = /* @__PURE__ */ defineConcern({
  name: 'token',
  label: 'tokenColumn',
  multiple: true,
  // A token that has been replaced must not work again.
  reverts: false,
  options: { type: 'hex', length: undefined, alphabet: undefined, unique: true } as Settings,
  check: (options: Settings, refuse) => checkFormat(options, refuse),
  events: ['regenerateToken'],
  columns: (options) => ({ token: adjustColumn(kindFor(options).column(), { notNull: true }) }),
  prepare: (builder, options) => adjustColumn(builder, { onInsert: generator(builder, options) }),
  // A token is looked up on its own, so it is unique across tenants.
  indexes: ({ columns, keys, options }, kit) =>
    options.unique && !columns.token.isUnique ? [kit.unique(columns.token.name, [keys.token], { global: true })] : [],
  lengths: ({ options }) => ({ token: [...String(kindFor(options).draw())].length }),
  create,
  update,
});

/**
 * `token`: a random value from a secure source, made on every insert that gives none. A table may have several.
 *
 * @example pgTable('orders', { ...tokenColumn({ key: 'pin', type: 'integer', unique: false }) });
 */
export function tokenColumn<
  TType extends TokenType = 'hex',
  TKey extends string = 'token',
  TColumn extends Builder = TokenBuilder<TType>,
>(
  options?: TokenOptions<TType> & ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, DefaultedBuilder<TColumn>, Tag<'token', 'regenerateToken'>> {
  return tokens.columnsAs(options);
}

function generator(column: Builder | PgColumn, format: TokenFormat): () => unknown {
  const { draw } = kindFor(format);
  return describeColumn(column).kind === 'text' ? () => String(draw()) : draw;
}

function create(self: Token, { values }: CreateWrite): CreateSteps {
  const [key, column] = [self.keys.token, self.columns.token];
  const draw = generator(column, self.options);
  const blank = values.filter((row) => isBlank(row[key]));
  const assign: CreateSteps['assign'] = (row) => (isBlank(row[key]) ? { [key]: draw() } : undefined);
  if (!self.options.unique) return { assign };
  const kept = values.map((row) => row[key]).filter((value) => !isBlank(value) && !isSQLWrapper(value));
  return {
    assign,
    collision: {
      keys: requireUnique(self, [key]),
      async resolve(db) {
        const drawn = blank.map((row) => row[key]);
        const fresh = await redraw(db, self.table, column, draw, drawn, kept);
        for (const [index, value] of fresh?.entries() ?? []) blank[index]![key] = value;
        return fresh !== undefined;
      },
    },
  };
}

function update(self: Token, { set, targets, varies }: UpdateWrite): UpdateSteps | undefined {
  const [key, column] = [self.keys.token, self.columns.token];
  if (!(varies(key) || (key in set && isBlank(set[key])))) return undefined;
  const draw = generator(column, self.options);
  const keys = self.options.unique ? requireUnique(self, [key]) : undefined;
  if (targets?.length === 1 && !varies(key) && kindFor(self.options).wide) return { set: { [key]: draw() } };
  let blank: readonly RowChange[] = [];
  return {
    fill(_, changes) {
      blank = changes.filter((change) => change.touches(key) && isBlank(change.next[key]));
      for (const change of blank) {
        do change.set({ [key]: draw() });
        while (change.own[key] === change.before[key]);
      }
    },
    collision: keys && {
      keys,
      async resolve(db) {
        const drawn = blank.map(({ own }) => own[key]);
        const fresh = await redraw(db, self.table, column, draw, drawn);
        for (const [index, value] of fresh?.entries() ?? []) blank[index]!.set({ [key]: value });
        return fresh !== undefined;
      },
    },
  };
}

/** Gives each targeted row a new token of its own. `key` says which one, where the table has several. */
export async function regenerateToken<T extends PgTable, TReturning extends boolean = true>(
  db: Database,
  table: Having<T, 'token'>,
  target: Target<NoInfer<T>>,
  options?: VerbOptions<TReturning> & { key?: NoInfer<ConcernKeys<T, 'token'>> & string },
): Promise<Changed<T, TReturning>> {
  const { keys } = tokens.onTable(table, options?.key);
  // The concern's update step draws a token for each row whose token is blank.
  const change = { event: 'regenerateToken', set: { [keys.token]: null } };
  return changeRows<T, TReturning>(db, table, target, change, options);
}
