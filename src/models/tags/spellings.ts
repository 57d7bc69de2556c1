import { type SQL, sql } from 'drizzle-orm';

export interface TagsOptions {
  /** `true` keeps each tag's case, so that "Go" and "go" are two tags. The default is false. */
  caseSensitive?: boolean;
}

/** Through upper case, so that "ß" meets "ss" and "ς" meets "σ". Dotless "ı" is skipped: it would come back as "i". */
function foldCase(tag: string): string {
  return tag.toLowerCase().replace(/[^ı]+/g, (run) => run.toUpperCase().toLowerCase());
}

/** The lower case of "İ" is an "i" with a second dot. JavaScript and PostgreSQL both read this pattern. */
const DOTTED_I = 'i\u0307(?![\u0300-\u036f])';

/** Rows from version 0.1.0 may have that dot on any "i". A tag with more than this many has too many spellings to list. */
const MAX_DOTS = 6;

/** The tag as version 0.1.0 stored it, which kept the second dot. */
function legacyForm(tag: string, { caseSensitive }: TagsOptions): string {
  // Drivers send half a surrogate pair as U+FFFD.
  const trimmed = tag.trim().replace(/\p{Cs}/gu, '\uFFFD');
  return (caseSensitive ? trimmed : foldCase(trimmed.normalize('NFD'))).normalize('NFC');
}

function cleanTag(tag: string, options: TagsOptions): string {
  const form = legacyForm(tag, options);
  return options.caseSensitive || !form.includes('\u0307') ? form : form.replace(new RegExp(DOTTED_I, 'g'), 'i');
}

export function cleanTags(tags: readonly string[], options: TagsOptions): string[] {
  return [...new Set(tags.map((tag) => cleanTag(tag, options)))].filter((tag) => tag !== '');
}

/** A stored tag without second dots. */
export function undotted(tag: SQL, { caseSensitive }: TagsOptions): SQL {
  return caseSensitive ? tag : sql`regexp_replace(${tag} collate "C", ${DOTTED_I}, 'i', 'g')`;
}

/** The ways in which a row may hold the tag. The index finds only whole tags, so they have to be listed. */
export function spellingsOf(given: string, options: TagsOptions): string[] {
  const tag = cleanTag(given, options);
  const [start, ...rest] = tag.split(/i(?![\u0300-\u036f])/);
  if (options.caseSensitive || rest.length === 0) return [tag];
  if (rest.length <= MAX_DOTS)
    return rest.reduce(
      (heads, part) => heads.flatMap((head) => [`${head}i${part}`, `${head}i\u0307${part}`]),
      [start!],
    );
  // As it was given, and as it is written in capitals, in a title and in a sentence.
  const usual = [/i/g, /(?<!\S)i/g, /^i/].map((letters) => tag.replace(letters, 'i\u0307'));
  return [...new Set([tag, legacyForm(given, options), ...usual])];
}
