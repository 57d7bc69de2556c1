import { ConcernError, ConflictError, ParamError } from '../core/errors.js';
import { translateError } from '../core/transaction/constraint-errors.js';
import { failureOf } from '../drizzle/failure.js';

type WithoutBigInts<T> = T extends bigint
  ? string
  : T extends string | number | boolean | { toJSON(): unknown }
    ? T
    : T extends object
      ? { [K in keyof T]: WithoutBigInts<T[K]> }
      : T;

/** The body of a success. */
export interface SuccessBody<TData = unknown, TMeta = object> {
  success: true;
  data: TData;
  meta?: TMeta;
}

/** The body of a failure. */
export interface ErrorBody {
  success: false;
  error: { message: string; code?: string; details?: unknown };
}

export interface ResponseOptions {
  status?: number | undefined;
  headers?: ConstructorParameters<typeof Headers>[0];
}

export interface ErrorBodyOptions {
  /** A stable name for the failure, for programs. */
  code?: string | undefined;
  details?: unknown;
}

/** A copy in which each bigint is a decimal string. Dates, and whatever else has `toJSON`, stay as they are. */
function withoutBigInts(value: unknown): unknown {
  if (typeof value === 'bigint') return value.toString();
  if (typeof value !== 'object' || value === null || typeof (value as Date).toJSON === 'function') return value;
  if (Array.isArray(value)) return value.map(withoutBigInts);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withoutBigInts(item)]));
}

function respond(body: object, status: number, headers: ResponseOptions['headers']): Response {
  const init = { status, headers: new Headers(headers) };
  return [204, 205, 304].includes(status) ? new Response(null, init) : Response.json(body, init);
}

/**
 * `{ success: true, data, meta }`, ready for `JSON.stringify`. `data` defaults to `null`; an empty `meta` is left out.
 *
 * @example res.set(headers).json(successBody(rows, { meta }));
 */
export function successBody<TData = null, TMeta extends object = object>(
  data?: TData,
  { meta }: { meta?: TMeta | undefined } = {},
): SuccessBody<WithoutBigInts<TData>, WithoutBigInts<TMeta>> {
  const hasMeta = Object.values(meta ?? {}).some((value) => value !== undefined);
  return withoutBigInts({ success: true, data: data ?? null, ...(hasMeta && { meta }) }) as never;
}

/** `{ success: false, error: { message, code, details } }`, without the parts not given. */
export function errorBody(message: string, { code, details }: ErrorBodyOptions = {}): ErrorBody {
  const given = Object.entries({ code, details }).filter(([, part]) => part !== undefined && part !== null);
  return withoutBigInts({ success: false, error: { message, ...Object.fromEntries(given) } }) as ErrorBody;
}

/**
 * `successBody` as a JSON response. The status defaults to 200.
 *
 * @example return successResponse(rows, { meta, headers });
 */
export function successResponse(
  data?: unknown,
  options: ResponseOptions & { meta?: object | undefined } = {},
): Response {
  return respond(successBody(data, options), options.status ?? 200, options.headers);
}

/** `errorBody` as a JSON response. The status defaults to 422. */
export function errorResponse(message: string, options: ResponseOptions & ErrorBodyOptions = {}): Response {
  return respond(errorBody(message, options), options.status ?? 422, options.headers);
}

function detailsOf(error: ConcernError): unknown {
  const details =
    error instanceof ConflictError
      ? error.fields.map((field) => ({ field, message: 'is already taken' }))
      : (error as { details?: unknown }).details;
  return Array.isArray(details) && details.length === 0 ? undefined : details;
}

/**
 * What `request.json()` throws in any runtime, and what Express, Fastify and Hono's validator make of it.
 * A status of 400 is no sign by itself: the client of another service gives its errors that service's status.
 */
function isBadJson(error: unknown): boolean {
  const { name, message = '', code = '', status } = Object(error) as Partial<Error & { code: string; status: number }>;
  if (name === 'SyntaxError' && (status ?? 400) === 400 && /\bJSON\b/.test(message)) return true;
  return (status === 400 && message === 'Malformed JSON in request body') || /^FST_ERR_CTP_\w+_JSON_BODY$/.test(code);
}

function knownError(error: unknown): unknown {
  if (error instanceof ConcernError) return error;
  // The parser's own message quotes the text.
  if (isBadJson(error)) return new ParamError('The body is not valid JSON');
  // Outside a helper, only a constraint or a column's size points at the request. A division by zero does not.
  return /^(23|2200[13]|54000)/.test(failureOf(error)?.code ?? '') ? translateError(error) : error;
}

/**
 * What `toErrorResponse` sends, for frameworks that do not take a `Response`.
 *
 * @example const { status, body } = toErrorReply(error); res.status(status).json(body);
 */
export function toErrorReply(error: unknown): { status: number; body: ErrorBody } {
  const known = knownError(error);
  if (!(known instanceof ConcernError && known.status))
    return { status: 500, body: errorBody('Internal server error') };
  return { status: known.status, body: errorBody(known.message, { code: known.code, details: detailsOf(known) }) };
}

/**
 * The response for a thrown error: `ParamError` and a body that is not JSON 400, `NotFoundError` 404, `ConflictError`
 * 409, `ValidationError` 422, and a broken constraint in an ordinary query likewise.
 * An error without a `status` of the library's is a 500 that tells nothing.
 *
 * @example app.onError(toErrorResponse);
 */
export function toErrorResponse(error: unknown): Response {
  const { status, body } = toErrorReply(error);
  return respond(body, status, undefined);
}
