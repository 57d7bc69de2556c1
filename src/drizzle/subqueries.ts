import { type SQLWrapper, sql } from 'drizzle-orm';
import { textOf } from './scoping/chunks.js';
import { AS_WRITTEN, flatten } from './scoping/flatten.js';

/** Whether an expression holds a select, be it a builder or text. */
export function hasSubquery(expression: SQLWrapper): boolean {
  return flatten(sql`${expression}`, AS_WRITTEN).some((chunk) => /\bselect\b/i.test(textOf(chunk) ?? ''));
}
