export {
  type ErrorBody,
  type ErrorBodyOptions,
  errorBody,
  errorResponse,
  type ResponseOptions,
  type SuccessBody,
  successBody,
  successResponse,
  toErrorReply,
  toErrorResponse,
} from './envelopes.js';
export { defineFilters, type FilterOptions, type Filters } from './filters/filters.js';
export type { FilterOperator } from './filters/operators.js';
export type { OpenApiParameter, OpenApiSchema } from './openapi.js';
export type { Params } from './params.js';
