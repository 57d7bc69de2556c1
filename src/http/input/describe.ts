import type { PgColumn } from 'drizzle-orm/pg-core';
import { elementOf } from '../../drizzle/arrays.js';
import { kindOf } from '../../drizzle/columns.js';
import { describeColumn } from '../../drizzle/describe.js';
import { schemaOf } from '../filters/value-types.js';
import { type InputEvent, type InputField, readField } from './field.js';

type JsonSchema = Record<string, unknown>;

/** A request's body, as OpenAPI 3.1 describes it. */
export interface OpenApiBody {
  type: 'object';
  properties: Record<string, JsonSchema>;
  required?: string[];
  additionalProperties?: false;
}

function columnSchema(column: PgColumn): JsonSchema {
  const { kind, length, customType } = describeColumn(column);
  if (kind === 'array') return { type: 'array', items: columnSchema(elementOf(column)) };
  if (kindOf(column) === 'json' || (customType && kind !== 'text')) return {};
  // The limit on the length of a URL's values does not apply.
  const { maxLength, ...schema } = schemaOf(column);
  return maxLength && length ? { ...schema, maxLength: length } : schema;
}

/** What a field's own schema says of itself, where it follows Standard JSON Schema and can say it. */
function ownSchema({ schema }: InputField): JsonSchema | undefined {
  const standard = schema?.['~standard'] as { jsonSchema?: { input(options: object): JsonSchema } } | undefined;
  try {
    const { $schema: _, ...own } = standard!.jsonSchema!.input({ target: 'draft-2020-12' });
    // A reference would point into the whole document, where its definition is not.
    return JSON.stringify(own).includes('"$ref"') ? undefined : own;
  } catch {
    return undefined;
  }
}

function refuses(field: InputField, value: null | undefined, event: InputEvent): boolean {
  const issues: [] = [];
  readField(field, value, event, issues);
  return issues.length > 0;
}

function fieldSchema(field: InputField, event: InputEvent): JsonSchema {
  const own = ownSchema(field);
  if (own) return own;
  const schema = columnSchema(field.column);
  return schema.type && !refuses(field, null, event) ? { anyOf: [schema, { type: 'null' }] } : schema;
}

export function describeBody(fields: readonly InputField[], event: InputEvent, strict: boolean): OpenApiBody {
  const required = fields.filter((field) => refuses(field, undefined, event)).map(({ key }) => key);
  return {
    type: 'object',
    properties: Object.fromEntries(fields.map((field) => [field.key, fieldSchema(field, event)])),
    ...(required.length > 0 && { required }),
    ...(strict && { additionalProperties: false }),
  };
}
