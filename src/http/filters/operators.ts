import { type SQL, sql } from 'drizzle-orm';
import type { Period } from '../../core/values/dates.js';
import { likePattern, type TextMatch } from '../../core/values/like.js';
import { BOOLEAN_FORM, readBoolean, type Value } from '../../core/values/text-readers.js';
import { arrayLiteral, type ColumnKind } from '../../drizzle/columns.js';
import { describeColumn } from '../../drizzle/describe.js';
import { type Field, mustBe } from './field.js';

/** What may stand in brackets after a filter's name, as in `?views[gte]=10`. */
export type FilterOperator =
  'eq' | 'ne' | 'gt' | 'gte' | 'lt' | 'lte' | 'in' | 'notIn' | 'between' | 'null' | 'contains' | 'startsWith';

export interface Operator {
  /** For OpenAPI, to follow the filter's name. */
  meaning: string;
  /** One value; any number, by repeating the parameter; or a list or a pair, which commas may separate too. */
  takes: 'one' | 'repeated' | 'list' | 'pair';
  /** What it reads, where that is not the column's type. */
  reads?: 'boolean' | 'string';
  suits?(kind: ColumnKind): boolean;
  build(field: Field, texts: readonly string[]): SQL;
}

// Values are bound as text, so that no driver has a say in how they are read.
function typed({ type }: Field, text: string): SQL {
  return sql`${text}::text::${type.cast}`;
}

function typedArray(field: Field, texts: readonly string[]): SQL {
  return sql`${typed(field, arrayLiteral(texts))}[]`;
}

function readStorable({ read, type }: Field, texts: readonly string[]): Value[] {
  return texts
    .map(read)
    .map((value) => (typeof value === 'string' && type.fits?.(value) === false ? mustBe(type.form) : value));
}

/** The outer range is for the index, which a multirange cannot use. */
function within(field: Field, periods: readonly Period[]): SQL {
  const { column } = field;
  const ranges = `{${periods.map(({ from, until }) => `["${from}","${until}")`)}}`;
  const unit = field.kind === 'date' ? 'date' : describeColumn(column).withTimezone ? 'tstz' : 'ts';
  const all = sql`${ranges}::text::${sql.raw(`${unit}multirange`)}`;
  return periods.length === 1
    ? sql`${column} >= ${typed(field, periods[0]!.from)} and ${column} < ${typed(field, periods[0]!.until)}`
    : sql`${column} >= lower(${all}) and ${column} < upper(${all}) and ${column} <@ ${all}`;
}

function anyOf(field: Field, texts: readonly string[]): SQL {
  const { column } = field;
  const values = readStorable(field, texts);
  const exact = values.filter((value) => typeof value === 'string');
  const periods = values.filter((value) => typeof value !== 'string');
  if (field.isArray) return sql`${column} && ${typedArray(field, exact)}`;
  if (exact.length === 0) return within(field, periods);
  const equal = sql`${column} = ${exact.length === 1 ? typed(field, exact[0]!) : sql`any(${typedArray(field, exact)})`}`;
  return periods.length === 0 ? equal : sql`${equal} or ${within(field, periods)}`;
}

function noneOf(field: Field, texts: readonly string[]): SQL {
  return sql`(${anyOf(field, texts)}) is not true`;
}

const PERIOD_BOUNDS = { '>': ['>=', 'until'], '>=': ['>=', 'from'], '<': ['<', 'from'], '<=': ['<', 'until'] } as const;

type Comparison = keyof typeof PERIOD_BOUNDS;

function compare(field: Field, comparison: Comparison, text: string): SQL {
  const value = field.read(text);
  const [periodComparison, edge] = PERIOD_BOUNDS[comparison];
  const [sign, bound] = typeof value === 'string' ? [comparison, value] : [periodComparison, value[edge]];
  return sql`${field.column} ${sql.raw(sign)} ${typed(field, bound)}`;
}

function isOrdered(kind: ColumnKind): boolean {
  return kind !== 'boolean';
}

function bound(meaning: string, comparison: Comparison): Operator {
  return { meaning, takes: 'one', suits: isOrdered, build: (field, [text]) => compare(field, comparison, text!) };
}

function pattern(meaning: string, match: TextMatch): Operator {
  return {
    meaning: `${meaning} this text, in any case`,
    takes: 'one',
    reads: 'string',
    suits: (kind) => kind === 'text',
    build: ({ column }, [text]) => sql`${column} collate "default" ilike ${likePattern(text!, match)}`,
  };
}

const IS_NULL: Operator = {
  meaning: 'is null (true) or is not (false)',
  takes: 'one',
  reads: 'boolean',
  build: ({ column }, [text]) =>
    (readBoolean(text!) ?? mustBe(BOOLEAN_FORM)) ? sql`${column} is null` : sql`${column} is not null`,
};

const OPERATORS: Readonly<Record<FilterOperator, Operator>> = {
  eq: { meaning: 'is any of these', takes: 'repeated', build: anyOf },
  ne: { meaning: 'is null or none of these', takes: 'repeated', build: noneOf },
  gt: /* @__PURE__ */ bound('is greater than this', '>'),
  gte: /* @__PURE__ */ bound('is at least this', '>='),
  lt: /* @__PURE__ */ bound('is less than this', '<'),
  lte: /* @__PURE__ */ bound('is at most this', '<='),
  in: { meaning: 'is any of these', takes: 'list', build: anyOf },
  notIn: { meaning: 'is null or none of these', takes: 'list', build: noneOf },
  between: {
    meaning: 'is between these two, both included',
    takes: 'pair',
    suits: isOrdered,
    build: (field, [from, to]) => sql`${compare(field, '>=', from!)} and ${compare(field, '<=', to!)}`,
  },
  null: IS_NULL,
  contains: /* @__PURE__ */ pattern('contains', 'contains'),
  startsWith: /* @__PURE__ */ pattern('starts with', 'prefix'),
};

const ARRAY_OPERATORS: Readonly<Partial<Record<FilterOperator, Operator>>> = {
  eq: { meaning: 'holds any of these', takes: 'repeated', build: anyOf },
  ne: { meaning: 'holds none of these', takes: 'repeated', build: noneOf },
  in: { meaning: 'holds any of these', takes: 'list', build: anyOf },
  notIn: { meaning: 'holds none of these', takes: 'list', build: noneOf },
  null: IS_NULL,
  contains: {
    meaning: 'holds all of these',
    takes: 'list',
    build: (field, texts) => sql`${field.column} @> ${typedArray(field, readStorable(field, texts) as string[])}`,
  },
};

/** The operators that work on the field, by name. */
export function operatorsFor({ isArray, kind }: Field): Map<string, Operator> {
  const all = Object.entries(isArray ? ARRAY_OPERATORS : OPERATORS);
  return new Map(all.filter(([, { suits }]) => suits?.(kind) ?? true));
}
