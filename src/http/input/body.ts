import { ConfigError, ValidationError } from '../../core/errors.js';
import { echo } from '../params.js';

export const MAX_NAMES = 1000;
export const MAX_DEPTH = 32;
export const MAX_SIZE = 1_000_000;

/** A request's body, the same whatever form it came in. */
export interface Body {
  isForm: boolean;
  /** By name as it was sent. In a form each value is a list, since a name may be repeated. */
  values: Map<string, unknown>;
}

function refuse(message: string, field = ''): never {
  throw new ValidationError([{ field, message }]);
}

function tooManyNames(): never {
  return refuse(`The body has more than ${MAX_NAMES} names`);
}

function tooLarge(maxSize: number): never {
  return refuse(`The body is larger than ${maxSize} characters`);
}

/** `tags[]` and `tags[0]` are items of `tags`. */
function readForm(pairs: Iterable<[string, unknown]>, maxSize: number): Body {
  const values = new Map<string, unknown[]>();
  let count = 0;
  for (const [sent, value] of pairs) {
    const name = sent.replace(/\[\d{0,9}]$/, '');
    if (!values.has(name) && values.set(name, []).size > MAX_NAMES) tooManyNames();
    for (const item of Array.isArray(value) ? value : [value]) {
      if (++count > maxSize) tooLarge(maxSize);
      values.get(name)!.push(item);
    }
  }
  return { isForm: true, values };
}

/**
 * Hono, Fastify and Node's querystring give a form as an object that does not inherit from `Object`, as parsed JSON
 * does. GraphQL gives its arguments so too, and a number, a boolean or a null shows that they are no form.
 */
function isParsedForm(body: object): boolean {
  if ('hasOwnProperty' in (Object.getPrototypeOf(body) ?? Object.create(null))) return false;
  const isTyped = (item: unknown): boolean => item === null || typeof item === 'number' || typeof item === 'boolean';
  return !Object.values(body).some((value) => (Array.isArray(value) ? value.some(isTyped) : isTyped(value)));
}

export function readBody(body: unknown, maxSize: number): Body {
  // By tag, since a framework may bring classes of its own.
  const type = Object.prototype.toString.call(body).slice(8, -1);
  if (type === 'FormData' || type === 'URLSearchParams') return readForm(body as Iterable<[string, unknown]>, maxSize);
  if (type === 'Promise' || type === 'Request') {
    throw new ConfigError(`An input takes a parsed body, not a ${type}. Give it await request.json() or formData().`);
  }
  if (type !== 'Object') refuse('The body must be an object');
  if (Object.keys(body as object).length > MAX_NAMES) tooManyNames();
  const entries = Object.entries(body as object).filter(([, value]) => value !== undefined);
  return isParsedForm(body as object) ? readForm(entries, maxSize) : { isForm: false, values: new Map(entries) };
}

/** Gives a function that adds up the values of one body, and throws as soon as they are too large or too deep. */
export function sizeCheck(maxSize: number): (field: string, value: unknown) => void {
  let size = 0;
  function add(field: string, value: unknown, depth = 0): void {
    size += typeof value === 'string' ? value.length || 1 : 1;
    if (size > maxSize) tooLarge(maxSize);
    if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return;
    if (depth >= MAX_DEPTH) refuse(`is nested more than ${MAX_DEPTH} deep`, echo(field));
    if (Array.isArray(value)) {
      for (const item of value) add(field, item, depth + 1);
      return;
    }
    for (const key of Object.keys(value)) {
      size += key.length;
      add(field, (value as Record<string, unknown>)[key], depth + 1);
    }
  }
  return add;
}
