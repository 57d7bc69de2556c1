import { type Param, type SQL, sql } from 'drizzle-orm';
import { type ColumnUse, STORED_FORM, type StoredForm } from '../stored-form.js';
import { type Chunk, kindOfChunk, textOf } from './chunks.js';
import { AS_WRITTEN, flatten } from './flatten.js';

const EQUALITY = /^\s*(=|<>|!=|(not\s+)?in\b|is\s+(not\s+)?distinct\s+from\b)\s*/i;
const OPERATOR_AFTER = /^\s*([<>~?]|!~|@[>@?]|->|#>|\|\||(not\s+)?(i?like|between|similar)\b|(asc|desc)\b)/i;
const OPERATOR_BEFORE =
  /(\b(lower|upper|[blr]?trim|(char_)?length|left|right|substr(ing)?|replace|unaccent|min|max|to_tsvector)\(|(\s[<>]=?|\bi?like)\s*|'\s*(=|<>|!=)\s*)$/i;
/** What may stand between `=` and its operand, such as `lower(` or `any(array[`. */
const OPENERS = /^(\w*[([])*/;
const CLAUSE = /[()]|\b(order by|group by|partition by|select|returning|set|from)\b/gi;

function formOf(chunk: unknown): StoredForm | undefined {
  return (chunk as { [STORED_FORM]?: StoredForm } | null | undefined)?.[STORED_FORM];
}

/** A bare parameter, a placeholder and an ordinary column hold the value itself, which the stored form never equals. */
function equalityWith(operand: Chunk): ColumnUse | undefined {
  const kind = kindOfChunk(operand);
  if (kind === 'param') return formOf((operand as Param).encoder) ? 'equality' : 'other';
  if (kind === 'column') return formOf(operand) ? 'equality' : 'other';
  return kind === 'atom' ? 'other' : undefined;
}

/** The keyword that starts the list which the chunk at `index` is in, or the bracket. */
function clauseAt(chunks: readonly Chunk[], index: number): string | undefined {
  let depth = 0;
  for (let at = index - 1; at >= 0; at--) {
    for (const word of textOf(chunks[at])?.match(CLAUSE)?.reverse() ?? []) {
      if (depth === 0 && word !== ')') return word.toLowerCase();
      depth += Number(word === ')') - Number(word === '(');
    }
  }
  return undefined;
}

/** What the column at `index` is used for, where its neighbours show that. */
function useAt(chunks: readonly Chunk[], index: number): ColumnUse | undefined {
  const [before, after] = [textOf(chunks[index - 1]) ?? '', textOf(chunks[index + 1]) ?? ''];
  // A cast asks for the stored form itself.
  if (after.startsWith('::')) return undefined;
  const operator = EQUALITY.exec(after)?.[0];
  if (operator) {
    let [at, rest]: [number, string | undefined] = [index + 1, after.slice(operator.length)];
    while (rest?.replace(OPENERS, '') === '') rest = textOf(chunks[++at]);
    if (rest === undefined) return equalityWith(chunks[at]) ?? 'equality';
    return rest.replace(OPENERS, '').startsWith("'") ? 'other' : 'equality';
  }
  if (OPERATOR_AFTER.test(after) || OPERATOR_BEFORE.test(before)) return 'other';
  if (/^\s*is\b/i.test(after)) return undefined;
  if (/(\border by|,)\s*$/i.test(before) && clauseAt(chunks, index) === 'order by') return 'other';
  // Beside other keys, such as the primary key, a column is mostly grouped by so that it can be selected.
  if (/(\bgroup by |\bdistinct on \(|\(distinct )$/i.test(before) && !after.startsWith(',')) return 'equality';
  return /^\s*(=|<>|!=)\s*$/.test(before) ? equalityWith(chunks[index - 2]) : undefined;
}

/** Lets each column that has a stored form refuse what these flattened chunks do with it. */
export function checkUsesIn(chunks: readonly Chunk[]): void {
  for (let index = 0; index < chunks.length; index++) {
    const form = formOf(chunks[index]);
    const use = form && useAt(chunks, index);
    if (use) form.admit(use);
  }
}

/** The same for a condition. */
export function checkUses(condition: SQL | undefined): void {
  if (condition) checkUsesIn(flatten(sql`${condition}`, AS_WRITTEN));
}
