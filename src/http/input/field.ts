import type { PgColumn } from 'drizzle-orm/pg-core';
import { marksOn } from '../../core/concern/instances.js';
import { filledKeys, type Model } from '../../core/concern/model.js';
import { ConfigError, type Issue } from '../../core/errors.js';
import type { Zone } from '../../core/values/dates.js';
import { Unreadable, type ValueReader, valueReaderOf } from '../../core/values/read-value.js';
import { isBlank, normalizeValue } from '../../core/values/values.js';
import type { StandardSchema } from '../../core/write/hooks.js';
import { isGenerated, kindOf } from '../../drizzle/columns.js';
import { describeColumn } from '../../drizzle/describe.js';

export type InputEvent = 'create' | 'update';

/** A column that a request may set. */
export interface InputField {
  key: string;
  column: PgColumn;
  schema: StandardSchema | undefined;
  isHidden: boolean;
  /** The column takes NULL, or a concern fills it in place of NULL. */
  takesNull: boolean;
  /** A new row cannot do without it. */
  isRequired: boolean;
  read: ValueReader;
}

/** A normalising rule may be what makes a value fit. The write applies it, so the value goes on without it. */
function readerOf(column: PgColumn, zone: Zone): ValueReader {
  const read = valueReaderOf(column, zone, true);
  if (!marksOn(column).some(({ instance }) => instance.definition.normalize)) return read;
  const readLoosely = valueReaderOf(column, zone);
  return (value) => {
    const loose = readLoosely(value);
    const given = loose instanceof Unreadable ? value : loose;
    try {
      const stored = normalizeValue(column, given);
      const checked = stored === null ? null : read(stored);
      return checked instanceof Unreadable ? checked : given;
    } catch {
      return loose instanceof Unreadable ? loose : new Unreadable('is not valid');
    }
  };
}

export function inputField(model: Model, key: string, schema: unknown, zone: Zone): InputField {
  const refuse = (problem: string): never => {
    throw new ConfigError(`${model.name}: the input field "${key}" ${problem}.`);
  };
  if (!Object.hasOwn(model.columns, key))
    refuse(`names no column. Use one of: ${Object.keys(model.columns).join(', ')}`);
  const column = model.columns[key]!;
  const definitions = marksOn(column).map(({ instance }) => instance.definition);
  const keeper = definitions.find(({ guarded }) => guarded);
  if (keeper) refuse(`is kept by ${keeper.label ?? keeper.name}(), and no request may set it. Leave it out`);
  if (isGenerated(column)) refuse('is made by the database. Leave it out');
  if (schema !== true && typeof (schema as StandardSchema)?.['~standard']?.validate !== 'function') {
    refuse('must be true or a Standard Schema');
  }
  const takesNull = !column.notNull || filledKeys(model).includes(key);
  return {
    key,
    column,
    schema: schema === true ? undefined : (schema as StandardSchema),
    isHidden: model.hiddenKeys.includes(key),
    takesNull,
    isRequired: !takesNull && !describeColumn(column).hasDefault,
    read: readerOf(column, zone),
  };
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return new Unreadable('must be JSON');
  }
}

/** What a form has sent under a field's name, as JSON would have it. */
export function fromForm({ column }: InputField, sent: readonly unknown[], event: InputEvent): unknown {
  const kind = kindOf(column);
  if (kind === 'array') {
    const items = sent.filter((item) => !isBlank(item));
    return items.length > 0 || column.notNull ? items : null;
  }
  // A form sends a checkbox after a hidden field that holds its default.
  const value = sent.at(-1);
  // A file would be stored as `{}`.
  if (typeof value !== 'string')
    return kind === 'json' && value instanceof Blob ? new Unreadable('must be JSON') : value;
  const choices = column.enumValues?.length ? column.enumValues : undefined;
  if (choices ? choices.includes(value) : kind === 'text') return value;
  if (!isBlank(value)) return kind === 'json' ? parseJson(value) : value;
  return event === 'create' && column.notNull ? undefined : null;
}

/** The field's own schema gets the value as read, or as it was sent where it cannot be read. */
function throughSchema(field: InputField, sent: unknown, issues: Issue[]): { value: unknown } | undefined {
  const { key, column, schema, isHidden } = field;
  // A number for a text column would be read as its digits, and a check for text has to be able to refuse it.
  const read = sent === undefined || sent === null || kindOf(column) === 'text' ? sent : field.read(sent);
  const result = schema!['~standard'].validate(read instanceof Unreadable ? sent : read);
  if ('then' in result) {
    result.then(undefined, () => {});
    throw new ConfigError(
      `The schema of the input field "${key}" is asynchronous. Use a validateCreate hook for that.`,
    );
  }
  if (!result.issues) return { value: result.value };
  if (sent === undefined) issues.push({ field: key, message: 'is required' });
  // Some libraries quote the value that they refuse.
  else if (isHidden) issues.push({ field: key, message: 'is not valid' });
  else {
    for (const { message, path = [] } of result.issues.slice(0, 20)) {
      const keys = path.map((part) => String(typeof part === 'object' ? part.key : part));
      issues.push({ field: [key, ...keys].join('.'), message });
    }
  }
  return undefined;
}

/** The value to write, or `undefined` for none. Faults go into `issues`. */
export function readField(field: InputField, sent: unknown, event: InputEvent, issues: Issue[]): unknown {
  const fault = (message: string): undefined => void issues.push({ field: field.key, message });
  if (sent instanceof Unreadable) return fault(sent.message);
  if (sent === undefined && event === 'update') return undefined;
  const checked = field.schema ? throughSchema(field, sent, issues) : { value: sent };
  if (!checked) return undefined;
  const { value } = checked;
  if (value === undefined) return event === 'create' && field.isRequired ? fault('is required') : undefined;
  if (value === null) return field.takesNull ? null : fault('is required');
  const read = field.read(value);
  return read instanceof Unreadable ? fault(read.message) : read;
}
