import type { SQL } from 'drizzle-orm';
import { type Issue, ParamError, ValidationError } from '../../core/errors.js';
import type { OpenApiParameter, OpenApiSchema } from '../openapi.js';
import { type Entry, echo, sameName } from '../params.js';
import { mustBe } from './field.js';
import type { Operator } from './operators.js';
import { MAX_VALUE_LENGTH } from './value-types.js';

/** One way to send a filter: its plain name, or its name with an operator in brackets. */
export interface Form {
  operator?: string | undefined;
  description: string;
  takes: Operator['takes'] | 'last';
  /** The schema of one value. */
  schema: OpenApiSchema;
  build(texts: readonly string[]): SQL | undefined;
}

const MAX_VALUES = 1000;

function nameOfForm(name: string, { operator }: Form): string {
  return operator ? `${name}[${operator}]` : name;
}

function isSentAs({ operator }: Form, { path }: Entry): boolean {
  return operator ? path.length === 1 && sameName(path[0]!, operator) : path.length === 0;
}

/** Text can hold commas, so an item of a list of text is kept whole. */
function textsOf(form: Form, all: readonly Entry[]): string[] {
  const { takes, schema } = form;
  const entries = all.filter((entry) => isSentAs(form, entry));
  const isText = schema.maxLength !== undefined || schema.enum?.some((choice) => choice.includes(','));
  return entries.flatMap(({ value, listed }) => {
    const splits = (takes === 'list' || takes === 'pair') && !(isText && (listed || entries.length > 1));
    return splits ? value.split(',', MAX_VALUES + 1).map((item) => item.trim()) : value;
  });
}

function buildChecked({ takes, build }: Form, texts: readonly string[]): SQL | undefined {
  if (texts.some((text) => text.length > MAX_VALUE_LENGTH)) mustBe(`at most ${MAX_VALUE_LENGTH} characters long`);
  if (texts.some((text) => text.includes('\0'))) mustBe('free of NUL characters');
  if (takes === 'one' && texts.length > 1) mustBe('given once');
  if (takes === 'pair' && (texts.length !== 2 || texts.includes(''))) mustBe('two values with a comma between them');
  const given = texts.filter(Boolean);
  return given.length > 0 ? build(takes === 'last' ? given.slice(-1) : given) : undefined;
}

/** A condition refuses a value with `ValidationError`, under the name of its own argument. Here that is the parameter. */
function issuesOf(error: unknown, field: string): Issue[] {
  if (!(error instanceof ParamError || error instanceof ValidationError)) throw error;
  if (error.details.length === 0) return [{ field, message: error.message }];
  return error instanceof ParamError ? error.details : error.details.map(({ message }) => ({ field, message }));
}

/** The conditions for what a client sent under one filter's name. Faults go into `issues`, one for each form. */
export function readForms(forms: readonly Form[], entries: readonly Entry[], issues: Issue[]): SQL[] {
  const name = entries[0]?.name;
  if (name === undefined) return [];
  const sent = entries.length > MAX_VALUES ? undefined : forms.map((form) => ({ form, texts: textsOf(form, entries) }));
  if (!sent || sent.reduce((count, { texts }) => count + texts.length, 0) > MAX_VALUES) {
    issues.push({ field: name, message: `must have at most ${MAX_VALUES} values` });
    return [];
  }
  const stray = entries.find((entry) => !forms.some((form) => isSentAs(form, entry)));
  if (stray) {
    const message = `is not allowed. Use: ${forms.map((form) => nameOfForm(name, form)).join(', ')}`;
    issues.push({ field: echo(`${name}[${stray.path.join('][')}]`), message });
  }
  return sent.flatMap(({ form, texts }) => {
    try {
      return (texts.length > 0 && buildChecked(form, texts)) || [];
    } catch (error) {
      issues.push(...issuesOf(error, nameOfForm(name, form)));
      return [];
    }
  });
}

export function describeForm(name: string, form: Form): OpenApiParameter {
  const { description, takes } = form;
  const schema = structuredClone(form.schema);
  const parameter = { name: nameOfForm(name, form), in: 'query', description } as const;
  if (takes === 'one' || takes === 'last') return { ...parameter, schema };
  const size = takes === 'pair' ? { minItems: 2, maxItems: 2 } : { maxItems: MAX_VALUES };
  return { ...parameter, style: 'form', explode: true, schema: { type: 'array', items: schema, ...size } };
}
