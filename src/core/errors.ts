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
}

/** A mistake in the program's set-up: a bad option, a missing column or constraint, an unfit driver. */
export class ConfigError extends ConcernError {
  override name = 'ConfigError';
  override readonly code = 'config_error';
}

/** A verb's target does not say clearly which rows it means. */
export class TargetError extends ConcernError {
  override name = 'TargetError';
  override readonly code = 'target_error';
}

/** A query on a scoped database cannot be kept inside its scope. */
export class ScopeError extends ConcernError {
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
  override name = 'ParamError';
  override readonly code = 'param_error';
  override readonly status = 400;
}

/** A value that must be unique is taken. `fields` holds the keys of its columns. */
export class ConflictError extends ConcernError {
  override name = 'ConflictError';
  override readonly code = 'conflict_error';
  override readonly status = 409;
  readonly fields: string[];

  constructor(message: string, options?: ErrorOptions & { fields?: readonly string[] }) {
    super(message, options);
    this.fields = [...(options?.fields ?? [])];
  }
}

export function invalid(field: string, message: string): ValidationError {
  return new ValidationError([{ field, message }]);
}
