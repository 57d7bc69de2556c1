import { type Builder, defineConcern } from '../../toolkit/index.js';
import { findMarkedEmails } from './invisible.js';
import { PRESETS } from './presets.js';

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
  diagnose: async (self, db) => (self.options.rules.includes('email') ? findMarkedEmails(self, db) : []),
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
