import type { PgTable } from 'drizzle-orm/pg-core';
import { modelOf } from '../../core/concern/model.js';
import { ConfigError, type Issue, ValidationError } from '../../core/errors.js';
import type { Values } from '../../core/types.js';
import { zoneOf } from '../../core/values/dates.js';
import { echo, foldName, MAX_UNKNOWN } from '../params.js';
import { type Body, MAX_SIZE, readBody, sizeCheck } from './body.js';
import { describeBody } from './describe.js';
import { fromForm, type InputEvent, type InputField, inputField, readField } from './field.js';
import type { FitFields, Input, InputFields, InputForm } from './types.js';

export interface InputOptions<TFields> {
  /** The columns that a request may set: a list of keys, or an object with `true` or a Standard Schema for each. */
  fields: TFields;
  /** Any other name in a body is a fault. By default it is dropped. */
  strict?: boolean | undefined;
  /** The IANA zone in which to read a date, or a time without an offset. The default is UTC. */
  timeZone?: string | undefined;
  /** The most characters in the fields of one body. The default is 1,000,000. */
  maxSize?: number | undefined;
}

/** Longer than any column's key, so that it is not worth folding. */
const MAX_NAME_LENGTH = 256;

function asStandard(read: (body: unknown) => Values): InputForm<Values>['~standard'] {
  function validate(body: unknown): ReturnType<InputForm<Values>['~standard']['validate']> {
    try {
      return { value: read(body) };
    } catch (error) {
      if (!(error instanceof ValidationError)) throw error;
      return { issues: error.details.map(({ field, message }) => ({ message, path: field ? field.split('.') : [] })) };
    }
  }
  return { version: 1, vendor: 'drizzle-concerns', validate };
}

/**
 * Says which columns a request may set, and gives the functions that read a body into values for a write. They take
 * parsed JSON, `FormData` or `URLSearchParams`, and throw one `ValidationError` with all of a body's faults.
 *
 * @example
 * const input = defineInput(posts, { fields: ['title', 'body', 'publishedAt'] });
 * await createRow(db, posts, input.create(await request.json()));
 */
export function defineInput<TTable extends PgTable, const TFields extends InputFields<TTable>>(
  table: TTable,
  options: InputOptions<TFields & NoInfer<FitFields<TTable, TFields>>>,
): Input<TTable, TFields> {
  const model = modelOf(table);
  const { fields: declared, strict = false, timeZone = 'UTC', maxSize = MAX_SIZE } = options ?? {};
  const refuse = (problem: string): never => {
    throw new ConfigError(`${model.name}: defineInput ${problem}.`);
  };
  const entries = Array.isArray(declared)
    ? [...new Set<string>(declared)].map((key) => [key, true] as const)
    : Object.entries(typeof declared === 'object' ? (declared ?? {}) : {});
  if (entries.length === 0) refuse('needs fields: the keys of the columns that a request may set');
  if (!(maxSize > 0)) refuse('needs a maxSize above 0');
  const zone = zoneOf(timeZone);
  const fields = entries.map(([key, schema]) => inputField(model, key, schema, zone));
  const byName = new Map(fields.map((field) => [foldName(field.key), field]));
  const twin = fields.find((field) => byName.get(foldName(field.key)) !== field);
  if (twin) refuse(`has two fields that answer to "${twin.key}". Leave one out`);
  const unknown = `is not a field. Use: ${fields.map(({ key }) => key).join(', ')}`;

  /** What was sent for each field. Faults of the names go into `issues`. */
  function match({ values }: Body, issues: Issue[]): Map<InputField, unknown> {
    const sent = new Map<InputField, unknown>();
    for (const [name, value] of values) {
      const field = name.length > MAX_NAME_LENGTH ? undefined : byName.get(foldName(name));
      if (value === undefined || (!field && !strict)) continue;
      if (field && !sent.has(field)) sent.set(field, value);
      else if (issues.length < MAX_UNKNOWN)
        issues.push({ field: echo(name), message: field ? 'is given twice' : unknown });
    }
    return sent;
  }

  function formFor(event: InputEvent): InputForm<Values> {
    function read(given: unknown): Values {
      const body = readBody(given, maxSize);
      const issues: Issue[] = [];
      const sent = match(body, issues);
      const checkSize = sizeCheck(maxSize);
      for (const [field, value] of sent) {
        // A form's text is measured before it is parsed as JSON, and again after that for its depth.
        checkSize(field.key, value);
        if (!body.isForm) continue;
        sent.set(field, fromForm(field, value as unknown[], event));
        sizeCheck(maxSize)(field.key, sent.get(field));
      }
      const values = fields.map((field) => [field.key, readField(field, sent.get(field), event, issues)]);
      if (issues.length > 0) throw new ValidationError(issues);
      return Object.fromEntries(values.filter(([, value]) => value !== undefined));
    }
    return Object.assign(read, { '~standard': asStandard(read), openapi: () => describeBody(fields, event, strict) });
  }

  return { create: formFor('create'), update: formFor('update') } as Input<TTable, TFields>;
}
