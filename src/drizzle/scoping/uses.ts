import type { Param, SQL } from 'drizzle-orm';
import { type ColumnUse, STORED_FORM, type StoredForm } from '../stored-form.js';
import { type Chunk, kindOfChunk, textOf } from './chunks.js';
import { AS_WRITTEN, flatten } from './flatten.js';

const EQUALITY = /^\s*(=|<>|!=|(not\s+)?in\b|is\s+(not\s+)?distinct\s+from\b)\s*/i;
const OPERATOR_AFTER = /^\s*([<>~?]|!~|@[>@?]|->|#>|\|\||(not\s+)?(i?like|between|similar)\b|(asc|desc)\b)/i;
const OPERATOR_BEFORE = /(\border by |\b(lower|upper|trim|min|max|to_tsvector)\()$/i;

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

/** What the column at `index` is used for, where its neighbours show that. */
function useAt(chunks: readonly Chunk[], index: number): ColumnUse | undefined {
  const [before, after] = [textOf(chunks[index - 1]) ?? '', textOf(chunks[index + 1]) ?? ''];
  // A cast asks for the stored form itself.
  if (after.startsWith('::')) return undefined;
  const operator = EQUALITY.exec(after)?.[0];
  if (operator) {
    const rest = after.slice(operator.length);
    if (/^\(?'/.test(rest)) return 'other';
    if (rest !== '' && rest !== '(') return 'equality';
    return equalityWith(chunks[index + (textOf(chunks[index + 2]) === '(' ? 3 : 2)]) ?? 'equality';
  }
  if (OPERATOR_AFTER.test(after) || OPERATOR_BEFORE.test(before)) return 'other';
  return /^ (=|<>) $/.test(before) ? equalityWith(chunks[index - 2]) : undefined;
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
  if (condition) checkUsesIn(flatten(condition, AS_WRITTEN));
}
