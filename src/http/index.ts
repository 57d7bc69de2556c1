export { type InBatchesOptions, inBatches } from './batches.js';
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
export type { OpenApiBody } from './input/describe.js';
export { defineInput, type InputOptions } from './input/input.js';
export type { Input, InputFields, InputForm } from './input/types.js';
export { defineList, type List, type ListCallOptions, type ListOptions, type ListWithRelations } from './list.js';
export type { OpenApiParameter, OpenApiSchema } from './openapi.js';
export { type CursorMeta, type CursorOptions, paginateByCursor } from './pages/cursor.js';
export { type CountMode, type OffsetMeta, type OffsetOptions, paginate } from './pages/offset.js';
export type { Page } from './pages/page.js';
export type { Params } from './params.js';
export type { IncludeOptions, Includes } from './relations/include.js';
export { defineSort, type SortOptions } from './sort/sort.js';
export { type SortIndexOptions, sortIndex } from './sort/sort-index.js';
