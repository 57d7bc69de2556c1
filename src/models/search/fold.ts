import { type SQL, type SQLWrapper, sql } from 'drizzle-orm';

// These tables are written into users' generated columns and indexes, so a change to one is a migration for them all.
// That is also why they are spelt out, and do not come from the runtime's own Unicode data.

/** Accents, Hebrew and Arabic vowel marks, and invisible characters, as a class that JavaScript and PostgreSQL both read. */
const MARKS =
  '[\\u0300-\\u036f\\u1ab0-\\u1aff\\u1dc0-\\u1dff\\u20d0-\\u20ff\\ufe20-\\ufe2f\\u0591-\\u05bd\\u05bf\\u05c1\\u05c2\\u05c4\\u05c5\\u05c7\\u0610-\\u061a\\u0640\\u064b-\\u065f\\u0670\\u00ad\\u061c\\u200b-\\u200f\\u202a-\\u202e\\u2060-\\u2069\\ufe00-\\ufe0f\\ufeff]';

/** Characters that Unicode does not decompose, under their plain forms. */
const PLAIN: Readonly<Record<string, string>> = {
  "'": '‘’‚‛ʻʼʾʿ′‹›',
  '"': '“”„‟«»',
  '/': '⁄',
  b: 'ƀɃɓƁ',
  d: 'đĐðÐɖƉɗƊ',
  e: 'əƏǝƎɛƐ',
  g: 'ǥǤ',
  h: 'ħĦ',
  i: 'ıɨƗ',
  k: 'ƙƘ',
  l: 'łŁƚȽ',
  n: 'ŋŊ',
  o: 'øØɔƆ',
  t: 'ŧŦ',
  u: 'ʉɄ',
  z: 'ƶƵ',
  σ: 'ς',
};

/** Apart from `PLAIN`, since drizzle-kit 0.31 cuts an index's expression at two hyphens in a row. */
const DASHES = '[‐‒–—―−]';

const DOUBLED: Readonly<Record<string, string>> = { ß: 'ss', æ: 'ae', œ: 'oe', þ: 'th' };

/** Latin, Greek, Cyrillic and Armenian capitals, which `lower` leaves alone in a database whose locale is `C`. */
const CAPITALS =
  'ẞÆŒÞΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩАБВГДЕЖЗИКЛМНОПРСТУФХЦЧШЩЪЫЬЭЮЯЂЄЅІЈЉЊЋЏҐҒҖҚҢҮҰҲҶҺӘӨԱԲԳԴԵԶԷԸԹԺԻԼԽԾԿՀՁՂՃՄՅՆՇՈՉՊՋՌՍՎՏՐՑՒՓՔՕՖ';

/** Han and kana, which are written without spaces between words. */
const UNSPACED =
  '[\\u3005-\\u3007\\u3041-\\u30ff\\u31f0-\\u31ff\\u3400-\\u4dbf\\u4e00-\\u9fff\\uf900-\\ufaff\\U00020000-\\U0003ffff]';

/** All punctuation but `"` and `-`, which are operators in a query. */
const PUNCTUATION =
  '!#-,./:-@\\u005b-\\u0060{-~\\u00a1-\\u00bf\\u05be\\u060c\\u061b\\u061f\\u0964\\u0965\\u2000-\\u206f\\u3001-\\u3003\\u3008-\\u301f\\u30fb';

/** A constant of this file. A migration has no parameters, and an index serves only the very same expression. */
function literal(text: string): SQL {
  return sql.raw(`E'${text.replace(/['\\]/g, '$&$&')}'`);
}

function swaps(): [string, string][] {
  return [
    ...Object.entries(PLAIN).flatMap(([plain, others]) => [...others].map((other): [string, string] => [other, plain])),
    ...[...CAPITALS].map((capital): [string, string] => [capital, capital.toLowerCase()]),
  ];
}

/**
 * Text without accents, strokes, case or typographic punctuation, as `containsText` compares it with `fold: true`.
 * An index on this expression serves that condition. NULL stays NULL.
 *
 * @example index('places_name_idx').on(foldedText(t.name));
 */
export function foldedText(value: SQLWrapper): SQL<string> {
  const text = sql`${value}::text`;
  const [from, to] = [0, 1].map((side) => swaps().reduce((all, pair) => all + pair[side], ''));
  // NFKD would make a space of ´, and letters of ™ and ℠.
  const decomposed = sql`normalize(translate(${text} collate "default", '´™℠', ''''), NFKD)`;
  const bare = sql`lower(regexp_replace(${decomposed}, ${literal(MARKS)}, '', 'g'))`;
  const plain = Object.entries(DOUBLED).reduce(
    (inner, [letter, letters]) => sql`replace(${inner}, ${literal(letter)}, ${literal(letters)})`,
    sql`translate(regexp_replace(${bare}, ${literal(DASHES)}, '-', 'g'), ${literal(from!)}, ${literal(to!)})`,
  );
  // ASCII needs none of that work. Under "C", a plain B-tree serves a search for a prefix.
  return sql<string>`(case when octet_length(${text}) = length(${text}) then lower(${text} collate "C") else normalize(${plain}, NFC) collate "C" end)`;
}

let plainForms: Map<string, string> | undefined;

/** `foldedText` in memory. */
export function foldText(text: string): string {
  plainForms ??= new Map([...swaps(), ...Object.entries(DOUBLED)]);
  const decomposed = text.replaceAll('´', "'").replace(/[™℠]/g, '').normalize('NFKD');
  const bare = decomposed.replace(new RegExp(MARKS, 'g'), '').replace(new RegExp(DASHES, 'g'), '-').toLowerCase();
  return bare.replace(/[^ -~]/g, (character) => plainForms!.get(character) ?? character).normalize('NFC');
}

/** Folded text, parted into words at punctuation and around each Han or kana character. A query keeps its operators. */
export function foldedWords(value: SQLWrapper, role: 'document' | 'query'): SQL {
  const breaks = literal(`[${PUNCTUATION}${role === 'document' ? '"-' : ''}]`);
  const parted = sql`regexp_replace(${foldedText(value)}, ${breaks}, ' ', 'g')`;
  return sql`regexp_replace(${parted}, ${literal(UNSPACED)}, ${literal(' \\& ')}, 'g')`;
}

/** The strings in a JSON value as one text, without its keys and without escapes such as `\n`. */
export function stringsOfJson(value: SQLWrapper): SQL {
  const strings = sql`jsonb_path_query_array(${value}::jsonb, 'strict $.** ? (@.type() == "string")')::text`;
  return sql`regexp_replace(${strings}, ${literal('\\\\(u....|.)')}, ' ', 'g')`;
}
