import { randomText, type Values } from '../../toolkit/index.js';
import { isBuilt, maxLengthOf, type Slugged, sourceKeys } from './options.js';
import { cut, firstSlugify, headOf, slugify } from './slugify.js';

const RANDOM_LENGTH = 8;

/** Whether the text can stand in a URL's path as it is. */
function isSegment(text: string, unicode: boolean): boolean {
  const allowed = unicode
    ? /^[\p{L}\p{N}\p{M}_.~-]+$/u.test(text) && text === text.normalize()
    : /^[\w.~-]+$/.test(text);
  return allowed && /[^.]/.test(text);
}

export function isReserved({ options }: Slugged, slug: string): boolean {
  return options.reserved.some((word) => word.toLowerCase() === slug.toLowerCase());
}

/** What is wrong with a slug that the caller gives. */
export function faultOf(self: Slugged, slug: unknown): string | undefined {
  if (typeof slug !== 'string') return 'must be text';
  const max = maxLengthOf(self);
  if (slug.length > max && [...headOf(slug)].length > max) return `must have at most ${max} characters`;
  if (!isSegment(slug, self.options.unicode))
    return 'must be a URL path segment of letters, digits, "-", "_", "." and "~"';
  return isReserved(self, slug) ? 'is reserved' : undefined;
}

function textOf(value: unknown): string {
  return value instanceof Date ? value.toISOString().slice(0, 10) : headOf(String(value ?? ''));
}

/** The slug that this text asks for, before any suffix. It is `''` where the text leaves nothing. */
export function baseOfText(self: Slugged, source: unknown, builtIn = slugify): string {
  const { unicode, slugify: custom } = self.options;
  const maxLength = maxLengthOf(self);
  if (!custom) return builtIn(textOf(source), { unicode, maxLength });
  const made = cut(textOf(custom(textOf(source))), maxLength);
  return isSegment(made, unicode) ? made : builtIn(made, { unicode, maxLength });
}

/** The same for a row. */
export function baseOf(self: Slugged, row: Readonly<Values>, builtIn = slugify): string {
  const { from } = self.options;
  if (typeof from === 'string') return baseOfText(self, row[from], builtIn);
  const keys = sourceKeys(self.options);
  if (!isBuilt(from))
    return baseOfText(
      self,
      keys
        .map((key) => textOf(row[key]))
        .join(' ')
        .trim(),
      builtIn,
    );
  return baseOfText(self, from.build(Object.fromEntries(keys.map((key) => [key, row[key] ?? null]))), builtIn);
}

/** Under `keepChosen` it starts with a digit, which tells it from a word of the same length. */
export function randomBase(self: Slugged): string {
  const start = self.options.keepChosen ? randomText('0123456789', 1) : '';
  return start + randomText('abcdefghijklmnopqrstuvwxyz0123456789', randomLength(self) - start.length);
}

function randomLength(self: Slugged): number {
  return Math.min(RANDOM_LENGTH, maxLengthOf(self));
}

/** Whether the row's slug is one that its source would not give. Nothing else records who chose it. */
export function hasChosenSlug(self: Slugged, row: Readonly<Values>): boolean {
  const slug = String(row[self.keys.slug]);
  return [slugify, firstSlugify].every((builtIn) => {
    const base = baseOf(self, row, builtIn);
    if (base) return numberOf(slug, base, maxLengthOf(self)) === Number.POSITIVE_INFINITY;
    return !(slug.length === randomLength(self) && /^\d[a-z\d]+$/.test(slug));
  });
}

/** A base's slugs are numbered: `go`, `go-2`, `go-3`. The suffix takes its room from the base. */
export function candidate(base: string, number: number, maxLength: number): string {
  if (number === 1) return base;
  const stem = cut(base, maxLength - `-${number}`.length);
  return stem ? `${stem}-${number}` : `${number}`;
}

/** The slug's number among the candidates of the base, or Infinity where it is not one of them. */
export function numberOf(slug: string, base: string, maxLength: number): number {
  const number = slug === base ? 1 : Number(/[1-9]\d{0,8}$/.exec(slug)?.[0] ?? 1);
  return candidate(base, number, maxLength) === slug ? number : Number.POSITIVE_INFINITY;
}
