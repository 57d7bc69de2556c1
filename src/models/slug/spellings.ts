import type { Slugged } from './options.js';
import { firstSlugify, slugify } from './slugify.js';

// The longest slug has 600 characters, and each takes up to 12 in a URL.
const LONGEST = 7200;

function decoded(text: string): string {
  try {
    return decodeURIComponent(text).replaceAll('\0', '');
  } catch {
    return text;
  }
}

/** The slugs that this text from a URL may stand for, the closest first, and without the text itself. */
export function otherSpellings({ options }: Slugged, given: string): string[] {
  if (given.length > LONGEST) return [];
  const text = decoded(given)
    .replace(/^[\s/]+|(?<![\s/])[\s/]+$/g, '')
    .normalize('NFC');
  // Nothing is cut to length: without its suffix, a slug is another row's.
  const maxLength = Number.POSITIVE_INFINITY;
  const made = (options.unicode ? [true, false] : [false]).flatMap((unicode) => [
    slugify(text, { unicode, maxLength }),
    firstSlugify(text, { unicode, maxLength }),
    slugify(unicode ? text.normalize('NFKC') : text, { unicode, maxLength }),
  ]);
  const spellings = new Set([text, text.toLowerCase(), options.slugify?.(text), ...made]);
  return [...spellings].filter((slug): slug is string => typeof slug === 'string' && slug !== '' && slug !== given);
}
