import type { Issue } from '../../core/errors.js';
import { type Query, sameName } from '../params.js';

export const MAX_KEYS = 8;

/** One key of a request's sort. */
export interface SentKey {
  /** As it was sent, without a sign. */
  text: string;
  /** `undefined` where the key names none of the fields. */
  field: string | undefined;
  /** `undefined` where the key does not say. */
  descending: boolean | undefined;
}

function descends(word: string | undefined): boolean | undefined {
  return /^(asc|desc)(ending)?$/i.test(word ?? '') ? /^d/i.test(word!) : undefined;
}

/** `views`, `-views`, and `views:desc` with a colon, a dot, an underscore or spaces. A field's own name comes first. */
function readKey(key: string, fields: readonly string[]): SentKey {
  const find = (name: string): string | undefined =>
    fields.find((own) => own === name) ?? fields.find((own) => sameName(own, name));
  const text = key.replace(/^[+-]/, '');
  const signed = text === key ? undefined : key.startsWith('-');
  const field = find(text);
  const suffix = field ? null : /[:._ ]((?:asc|desc)(?:ending)?)$/i.exec(text);
  if (!suffix) return { text, field, descending: signed };
  const descending = descends(suffix[1]);
  const name = text.slice(0, suffix.index).trimEnd().replace(/:$/, '');
  // `-views:asc` says both, and is no key.
  return { text, field: signed === !descending ? undefined : find(name), descending };
}

/** The keys in `sort`, in order. `sort[views]=desc` is `sort=views:desc`. */
export function readKeys(query: Query, fields: readonly string[], issues: Issue[]): SentKey[] {
  const texts = query.entries('sort').flatMap(({ path, value }) => {
    if (path.length === 0) return value;
    return path.length === 1 && descends(value.trim()) !== undefined ? `${path[0]}:${value.trim()}` : [];
  });
  const keys: SentKey[] = [];
  for (const [text] of texts.join().matchAll(/[^\s,][^,]*/g)) {
    const key = readKey(text.trim(), fields);
    const last = keys.at(-1);
    const word = key.field ? undefined : descends(text.trim());
    // In `views,desc` the word belongs to the key before it.
    if (word !== undefined && last && last.descending === undefined) last.descending = word;
    else if (keys.push(key) > MAX_KEYS) {
      issues.push({ field: 'sort', message: `takes at most ${MAX_KEYS} fields` });
      return [];
    }
  }
  return keys;
}

/** Whether `direction` says to descend, or `undefined` where it does not say. */
export function readDirection(query: Query, faults: Issue[]): boolean | undefined {
  const text = query.get('direction')?.trim();
  if (text !== undefined && descends(text) === undefined)
    faults.push({ field: 'direction', message: 'must be asc or desc' });
  return descends(text);
}
