import anyAscii from 'any-ascii';

/** What `slugify` takes. */
export interface SlugifyOptions {
  /** Keeps letters of any script instead of transliterating them. The default is false. */
  unicode?: boolean;
  /** The most characters of a slug. In a column that includes the suffix. The default is 100. */
  maxLength?: number;
}

export const DEFAULT_MAX_LENGTH = 100;

const READ_LIMIT = 10_000;

/** The part of a text that slugs are made from, so that a huge one costs no more than a long one. */
export function headOf(text: string): string {
  return text.length > READ_LIMIT ? text.trimStart().slice(0, READ_LIMIT) : text;
}

/** At most `length` characters, counted as PostgreSQL counts them, with no hyphen at the end. */
export function cut(slug: string, length: number): string {
  const start = slug.length > length ? [...slug].slice(0, Math.max(length, 0)).join('') : slug;
  return start.endsWith('-') ? start.replace(/-+$/, '') : start;
}

function asciiWords(text: string): string {
  const ascii = /^[ -~]*$/.test(text) ? text : anyAscii(text.normalize('NFC'));
  // Curly apostrophes, and the marks that romanise Arabic and Hawaiian, come out as one of these two.
  return ascii
    .toLowerCase()
    .replace(/['`]/g, '')
    .replace(/[^a-z\d]+/g, '-');
}

function unicodeWords(text: string): string {
  const letters = text.toLowerCase().replace(/['`‘’ʼ\p{Default_Ignorable_Code_Point}]/gu, '');
  // A mark belongs to the letter before it, so one that follows anything else goes too.
  return letters.normalize('NFC').replace(/^\p{M}+|[^\p{L}\p{N}\p{M}][^\p{L}\p{N}]*/gu, '-');
}

/** Keeps signs and numbers from running into their neighbours: `1½` is not 11/2, and `10²` is not 102. */
function separated(text: string, unicode: boolean | undefined): string {
  const parted = text
    .replace(/[™℠©®℗🄯🅪🅫🅬]\ufe0f?(['’]?)/gu, (_, apostrophe) => apostrophe || ' ')
    .replace(/[¼-¾⅐-⅟↉]/g, (fraction) => ` ${fraction.normalize('NFKC')} `);
  // The lower case of İ is an i with a second dot.
  if (unicode) return parted.normalize('NFC').replaceAll('İ', 'i');
  return parted.replace(/(?<=\p{Nd})(?=\p{No})|(?<=\p{No})(?=\p{Nd})/gu, ' ');
}

/** `slugify` as version 0.1.0 had it. Rows still hold the slugs that it made. */
export function firstSlugify(text: string, options?: SlugifyOptions): string {
  const words = (options?.unicode ? unicodeWords : asciiWords)(text);
  return cut(words.startsWith('-') ? words.slice(1) : words, options?.maxLength ?? DEFAULT_MAX_LENGTH);
}

/**
 * Text as a slug: transliterated, in lower case, without apostrophes, and with one hyphen for any other run.
 * Text that leaves nothing gives `''`, where a row would get a random slug.
 *
 * @example slugify('Đường đến Hà Nội'); // 'duong-den-ha-noi'
 */
export function slugify(text: string, options?: SlugifyOptions): string {
  const head = headOf(String(text ?? ''));
  return firstSlugify(/^[ -~]*$/.test(head) ? head : separated(head, options?.unicode), options);
}
