import { BASE_62_DIGITS, generateKeyBetween, generateNKeysBetween } from 'fractional-indexing';
import { randomText } from '../../toolkit/index.js';

/** A key, or `null` for the end of the list. */
type Bound = string | null;

/** A move that would need a longer key spreads its neighbours out first. */
export const MAX_KEY_LENGTH = 32;
const SHORT_KEY_LENGTH = 8;
const TIER = 4;
const SALT_LENGTH = 8;

/** The library's format: a letter that gives the number of whole digits, those digits, and a fraction with no last 0. */
export function isRank(key: unknown): key is string {
  if (typeof key !== 'string' || !/^[A-Za-z][\dA-Za-z]{1,254}$/.test(key)) return false;
  try {
    return Boolean(generateKeyBetween(key, null));
  } catch {
    return false;
  }
}

export function isGap(low: Bound, high: Bound): boolean {
  return [low, high].every((bound) => bound === null || isRank(bound)) && (low === null || high === null || low < high);
}

function tierOf(key: string): number {
  return Math.ceil(Math.max(key.length, SHORT_KEY_LENGTH) / TIER) * TIER;
}

/**
 * A key in a gap. Halving the gap costs a character for every six inserts at one spot. So where one neighbour is much
 * longer, and therefore the last insert, the key goes right next to it and leaves the rest for the inserts to come.
 */
export function keyBetween(low: Bound, high: Bound): string {
  let key = generateKeyBetween(low, high);
  if (low === null || high === null || tierOf(low) === tierOf(high)) return key;
  const length = Math.max(tierOf(low), tierOf(high));
  for (;;) {
    const nearer = low.length > high.length ? generateKeyBetween(low, key) : generateKeyBetween(key, high);
    if (nearer.length > length) return key;
    key = nearer;
  }
}

/** A key in a gap that may hold keys which the caller's snapshot cannot see. A random end keeps it apart from them. */
export function saltedKeyBetween(low: Bound, high: Bound): string {
  let key = generateKeyBetween(low, high);
  while (high?.startsWith(key)) key = generateKeyBetween(low, key);
  return key + randomText(BASE_62_DIGITS.slice(1), SALT_LENGTH);
}

/** `count` keys, spread evenly over a gap. */
export function keysBetween(low: Bound, high: Bound, count: number): string[] {
  return generateNKeysBetween(low, high, count);
}
