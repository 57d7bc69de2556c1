/** One fault in a value or a parameter. */
export interface Issue {
  field: string;
  message: string;
}

/** The base of every error that this library throws. `code` is stable; `message` holds no SQL and no bound values. */
export class ConcernError extends Error {
  override name = 'ConcernError';
  readonly code: string = 'concern_error';
  /** The HTTP status that fits, where the request is at fault. */
  readonly status: number | undefined = undefined;

  /** Names each of the library's own classes alike in every copy of the package. A subclass of yours needs none. */
  protected static readonly concernError: string = 'any';

  /** Makes `instanceof` hold for an error that another copy of the package has thrown. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: it is the subclass on the right of `instanceof`.
    const wanted = identityOf(this.prototype);
    for (let own = Object.getPrototypeOf(Object(value)); own; own = Object.getPrototypeOf(own))
      if (identityOf(own) === wanted) return true;
    return false;
  }
}

function identityOf(prototype: object): unknown {
  return Object.getOwnPropertyDescriptor(prototype.constructor ?? {}, 'concernError')?.value ?? prototype;
}

/** A mistake in the program's set-up: a bad option, a missing column or constraint, an unfit driver. */
export class ConfigError extends ConcernError {
  protected static override readonly concernError: string = 'config';
  override name = 'ConfigError';
  override readonly code = 'config_error';
}

/** A verb's target does not say clearly which rows it means. */
export class TargetError extends ConcernError {
  protected static override readonly concernError: string = 'target';
  override name = 'TargetError';
  override readonly code = 'target_error';
}

/** A query on a scoped database cannot be kept inside its scope. */
export class ScopeError extends ConcernError {
  protected static override readonly concernError: string = 'scope';
  override name = 'ScopeError';
  override readonly code = 'scope_error';
}

/** Takes the faults, or a message and, optionally, the faults. */
abstract class DetailedError extends ConcernError {
  readonly details: Issue[];

  constructor(problem: string | readonly Issue[], options?: ErrorOptions & { details?: readonly Issue[] }) {
    const isText = typeof problem === 'string';
    super(isText ? problem : problem.map(({ field, message }) => `${field} ${message}`.trim()).join('; '), options);
    this.details = [...(isText ? (options?.details ?? []) : problem)];
  }
}

/**
 * Values that a row cannot take.
 *
 * @example throw new ValidationError([{ field: 'title', message: 'is too short' }]);
 */
export class ValidationError extends DetailedError {
  protected static override readonly concernError: string = 'validation';
  override name = 'ValidationError';
  override readonly code = 'validation_error';
  override readonly status = 422;
}

/**
 * Request parameters that cannot be read.
 *
 * @example throw new ParamError([{ field: 'near', message: 'must be "latitude,longitude"' }]);
 */
export class ParamError extends DetailedError {
  protected static override readonly concernError: string = 'param';
  override name = 'ParamError';
  override readonly code = 'param_error';
  override readonly status = 400;
}

/** A call with `required` has reached no row. It does not say why, so another tenant's row looks like a missing one. */
export class NotFoundError extends ConcernError {
  protected static override readonly concernError: string = 'not_found';
  override name = 'NotFoundError';
  override readonly code = 'not_found_error';
  override readonly status = 404;

  constructor(message = 'Not found', options?: ErrorOptions) {
    super(message, options);
  }
}

/** A value that must be unique is taken. `fields` holds the keys of its columns. */
export class ConflictError extends ConcernError {
  protected static override readonly concernError: string = 'conflict';
  override name = 'ConflictError';
  override readonly code = 'conflict_error';
  override readonly status = 409;
  readonly fields: string[];

  constructor(message: string, options?: ErrorOptions & { fields?: readonly string[] }) {
    super(message, options);
    this.fields = [...(options?.fields ?? [])];
  }
}

/** A `ValidationError` with one fault: `throw invalid('stars', 'must be from 1 to 5')`. */
export function invalid(field: string, message: string): ValidationError {
  return new ValidationError([{ field, message }]);
}
