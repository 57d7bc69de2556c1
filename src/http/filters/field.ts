import type { PgColumn } from 'drizzle-orm/pg-core';
import { marksOn } from '../../core/concern/instances.js';
import { ParamError } from '../../core/errors.js';
import type { Zone } from '../../core/values/dates.js';
import { dataOf, type Value } from '../../core/values/text-readers.js';
import { normalizeValue } from '../../core/values/values.js';
import { elementOf } from '../../drizzle/arrays.js';
import { verbatim } from '../../drizzle/builders.js';
import { type ColumnKind, kindOf, toText } from '../../drizzle/columns.js';
import { describeColumn } from '../../drizzle/describe.js';
import { type ValueType, valueTypeOf } from './value-types.js';

/** A column that clients may filter on. For an array column, `kind` and `type` describe one element. */
export interface Field {
  column: PgColumn;
  isArray: boolean;
  kind: ColumnKind;
  type: ValueType;
  /** The client's text as the column would store it. It throws `ParamError` for text of another form. */
  read(text: string): Value;
}

export function mustBe(form: string): never {
  throw new ParamError(`must be ${form}`);
}

/** `undefined` where the column's type cannot be filtered safely. */
export function fieldOf(column: PgColumn, zone: Zone): Field | undefined {
  const isArray = kindOf(column) === 'array';
  const element = isArray ? elementOf(column) : column;
  const kind = kindOf(element);
  const type = valueTypeOf(element, zone);
  const isCustom = Boolean(describeColumn(element).customType);
  if (!type || (isArray && (isCustom || kind === 'timestamp'))) return undefined;

  const read = (text: string | null | undefined): Value => {
    const value = typeof text === 'string' ? type.read(text) : undefined;
    // An array is searched for single values, and a month is none.
    return value === undefined || (isArray && typeof value !== 'string') ? mustBe(type.form) : value;
  };
  const isMapped = isCustom || marksOn(column).some(({ instance }) => instance.definition.normalize);
  const readMapped = (text: string): Value => {
    // Text is checked only as it would be stored: a rule may be what makes it fit.
    const value = kind === 'text' || kind === 'enum' ? text : read(text);
    return typeof value === 'string' ? read(stored(column, element, value)) : value;
  };
  return { column, isArray, kind, type, read: isMapped ? readMapped : read };
}

/** A value after the column's rules and its encoder. Those are users' functions, which may throw on a client's text. */
function stored(column: PgColumn, element: PgColumn, text: string): string | null | undefined {
  try {
    const data = dataOf(element, text);
    if (column === element) return toText(verbatim(column), normalizeValue(column, data));
    const [item] = normalizeValue(column, [data]) as unknown[];
    return item instanceof Date ? item.toJSON() : item?.toString();
  } catch {
    return undefined;
  }
}
