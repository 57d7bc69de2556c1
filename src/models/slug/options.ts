import type { SQL } from 'drizzle-orm';
import {
  type AppliedToTable,
  allOf,
  type Builder,
  describeColumn,
  type Locks,
  locksOf,
  type Values,
} from '../../toolkit/index.js';
import { type SlugHistoryTable, slugHistory } from './history-table.js';
import { DEFAULT_MAX_LENGTH, type SlugifyOptions } from './slugify.js';

/** Text that a function builds from several columns. */
export interface SlugSource<TField extends string = string> {
  /** The keys that `build` reads. A change of any of them may make a new slug. */
  fields: readonly TField[];
  build(row: Record<TField, unknown>): string | null | undefined;
}

type Uniqueness = 'live' | 'global';

/** What `slugColumn` takes, beside the usual column options. */
export interface SlugOptions<TScope extends string = string, TField extends string = string> extends SlugifyOptions {
  /** What slugs are made from: a key, keys, or a function of some keys. The default is `'name'`. */
  from?: string | readonly string[] | SlugSource<TField>;
  /** The key or keys within which slugs are unique. NULL is one scope. A tenant needs no mention. */
  scope?: TScope | readonly TScope[];
  /**
   * `'live'` frees a soft-deleted row's slug, and a restore takes a suffix if it must. `'global'` makes slugs unique
   * across tenants. A list gives both.
   */
  unique?: Uniqueness | readonly Uniqueness[];
  /** Slugs that no row may have, in any case. */
  reserved?: readonly string[];
  /** `false` keeps a row's slug when its source changes. */
  regenerate?: boolean;
  /** `true` keeps a slug that someone chose when its source changes. One that was made from the source follows it. */
  keepChosen?: boolean;
  /** Takes the place of the built-in `slugify`, which still cleans a result that is no URL path segment. */
  slugify?: ((text: string) => string) | undefined;
  /** A table from `slugHistoryTable`, which keeps old slugs for `resolveSlug`. */
  history?: SlugHistoryTable | undefined;
}

type Optional = 'slugify' | 'history';

/** The options with their defaults. */
export type Settings = Required<Omit<SlugOptions, Optional>> & Pick<SlugOptions, Optional>;

export const DEFAULTS: Settings = {
  from: 'name',
  scope: [],
  unique: [],
  maxLength: DEFAULT_MAX_LENGTH,
  reserved: [],
  regenerate: true,
  keepChosen: false,
  unicode: false,
  slugify: undefined,
  history: undefined,
};

/** The concern on a table. */
export type Slugged = AppliedToTable<{ slug: Builder }, Settings>;

// Three leave room for a letter and a suffix. 600 characters of any script fit in an index entry.
const SHORTEST = 3;
const LONGEST = 600;

function isTextList(value: unknown): value is readonly string[] {
  return Array.isArray(value) && value.every((item) => typeof item === 'string');
}

export function isBuilt(from: Settings['from']): from is SlugSource {
  return typeof from === 'object' && from !== null && !Array.isArray(from);
}

export function sourceKeys({ from }: Settings): readonly string[] {
  return [(isBuilt(from) ? from.fields : from) ?? []].flat();
}

export function checkOptions(options: Settings, refuse: (problem: string) => never): void {
  const { from, scope, unique, maxLength, reserved, slugify, history } = options;
  const sources = sourceKeys(options);
  if (!isTextList(sources) || sources.length === 0 || (isBuilt(from) && typeof from.build !== 'function'))
    refuse('from must be a key, a list of keys, or { fields, build }.');
  if (!isTextList([scope ?? []].flat())) refuse('scope must be a key or a list of keys.');
  if (![unique].flat().every((kind) => kind === 'live' || kind === 'global'))
    refuse('unique must be "live", "global" or a list of both.');
  if (!Number.isInteger(maxLength) || maxLength < SHORTEST || maxLength > LONGEST)
    refuse(`maxLength must be a whole number from ${SHORTEST} to ${LONGEST}.`);
  if (!isTextList(reserved)) refuse('reserved must be a list of slugs.');
  if (slugify !== undefined && typeof slugify !== 'function') refuse('slugify must be a function.');
  if (history !== undefined && !slugHistory.is(history)) refuse('history must be a table from slugHistoryTable().');
}

export function isUnique({ options }: Slugged, kind: Uniqueness): boolean {
  return options.unique.includes(kind);
}

/** The keys within which slugs are unique, a tenant's first. */
export function scopeKeys(self: Slugged): string[] {
  const { model, options } = self;
  return isUnique(self, 'global') ? [...new Set([options.scope ?? []].flat())] : model.scopeKeys(options.scope);
}

/** What a row meets whose slug no other row may have. It is `undefined` where that goes for every row. */
export function holders(self: Slugged): SQL | undefined {
  return isUnique(self, 'live') ? allOf(...self.model.live) : undefined;
}

/** `holders` for a row in memory. */
export function isHolder(self: Slugged, row: Readonly<Values>): boolean {
  return !isUnique(self, 'live') || self.model.isLive(row);
}

/** `maxLength`, or what an adopted `varchar` holds if that is less. */
export function maxLengthOf({ columns, options }: Slugged): number {
  return Math.min(options.maxLength, describeColumn(columns.slug).length ?? LONGEST);
}

/** The locks on the table's scopes, and on single slugs within them. */
export function slugLocks(self: Slugged): Locks {
  return locksOf({ model: self.model, purpose: 'slug', columns: self.model.columnsAt(scopeKeys(self)) });
}
