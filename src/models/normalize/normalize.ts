import { count, sql } from 'drizzle-orm';
import {
  type AppliedToTable,
  type Builder,
  defineConcern,
  type Finding,
  type Roles,
  type Transaction,
  uncached,
} from '../../toolkit/index.js';

// A joiner between two letters outside ASCII is spelling, as in Persian, so the first group keeps it.
const INVISIBLE = /(?<=(?![a-z]|\p{DI})[\p{L}\p{M}])([\u200c\u200d])(?=(?![a-z]|\p{DI})\p{L})|\p{DI}/gu;

/** Unicode keeps each script's digits in a row from 0 to 9, and some such rows follow each other. */
function asciiDigit(digit: string): string {
  const code = digit.codePointAt(0)!;
  let zero = code;
  while (/\p{Nd}/u.test(String.fromCodePoint(zero - 1))) zero--;
  return String((code - zero) % 10);
}

const PRESETS = {
  email: (text: string): string => text.toLowerCase().replace(INVISIBLE, '$1').trim(),
  phone: (text: string): string => text.replace(/\P{Nd}/gu, '').replace(/\D/gu, asciiDigit),
  whitespace: (text: string): string => text.trim(),
  squish: (text: string): string => text.replace(/\s+/g, ' ').trim(),
  downcase: (text: string): string => text.toLowerCase(),
  upcase: (text: string): string => text.toUpperCase(),
};

/** A preset, which leaves anything but text alone, or a function that gives the same result when applied again. */
export type NormalizeRule<TValue = string> = keyof typeof PRESETS | ((value: TValue) => TValue | null);

type DataOf<TBuilder extends Builder> = TBuilder['_'] extends { $type: infer TData }
  ? TData
  : TBuilder['_'] extends { dimensions: 1 }
    ? TBuilder['_']['data'][]
    : TBuilder['_']['data'];

function applyRule(value: unknown, rule: NormalizeRule<unknown>): unknown {
  if (value === null) return null;
  if (typeof rule === 'function') return rule(value) ?? null;
  return typeof value === 'string' ? PRESETS[rule](value) : value;
}

/** Invisible marks without the joiners, for PostgreSQL, whose patterns know no Unicode properties. */
const STORED_MARKS =
  '[\\u00ad\\u034f\\u061c\\u180e\\u200b\\u200e\\u200f\\u202a-\\u202e\\u2060-\\u206f\\u3164\\ufe00-\\ufe0f\\ufeff]|(^|[ -~])[\\u200c\\u200d]|[\\u200c\\u200d]([ -~]|$)';

/** Version 0.1.0 stored addresses with their invisible marks. `eq` drops those from what it looks for, so it misses them. */
async function findMarkedEmails(
  self: AppliedToTable<Roles, { rules: NormalizeRule<unknown>[] }>,
  db: Transaction,
): Promise<Finding[]> {
  if (!self.options.rules.includes('email')) return [];
  const marked = sql`${self.columns.column}::text collate "C" ~ ${STORED_MARKS}`;
  const { rows } = (await uncached(db.select({ rows: count() }).from(self.table).where(marked)))[0]!;
  if (rows === 0) return [];
  const key = self.keys.column;
  const problem = `${rows === 1 ? '1 row has' : `${rows} rows have`} invisible marks in ${key}, which eq cannot match.`;
  return [
    { code: 'invisible_marks', problem, fix: `Write each back: updateRows(db, table, row, { ${key}: row.${key} }).` },
  ];
}

const normalizing = /* @__PURE__ */ defineConcern({
  name: 'normalize',
  label: 'normalized',
  multiple: true,
  options: { rules: [] as NormalizeRule<unknown>[] },
  check({ rules }, refuse) {
    if (rules.length > 0 && rules.every((rule) => typeof rule === 'function' || Object.hasOwn(PRESETS, rule))) return;
    refuse(`give one or more rules, each a function or one of: ${Object.keys(PRESETS).join(', ')}.`);
  },
  normalize: (value, { rules }) => rules.reduce<unknown>(applyRule, value),
  diagnose: findMarkedEmails,
});

/**
 * Normalises the column's values, once each: in helpers, in ordinary inserts and updates, and in `eq` and `inArray`.
 * NULL is left alone.
 *
 * @example pgTable('users', { email: normalized(text('email').notNull(), 'email') });
 */
export function normalized<TBuilder extends Builder>(
  builder: TBuilder,
  ...rules: NormalizeRule<DataOf<TBuilder>>[]
): TBuilder {
  return normalizing.wrap(builder, { rules: rules as NormalizeRule<unknown>[] });
}
