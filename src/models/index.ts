export type { BatchOptions } from '../core/batches.js';
export type { Change } from '../core/change.js';
export { changeRows, changeValues } from '../core/change.js';
export { type Concern, defineConcern } from '../core/concern.js';
export { type Condition, defineCondition } from '../core/condition.js';
export { createRow, createRows } from '../core/create.js';
export type { Applied, AppliedToTable, ConcernDefinition, Finding } from '../core/definition.js';
export { hardDelete } from '../core/delete.js';
export type { Duration } from '../core/duration.js';
export {
  ConcernError,
  ConfigError,
  ConflictError,
  type Issue,
  ParamError,
  ScopeError,
  TargetError,
  ValidationError,
} from '../core/errors.js';
export type { FindOptions } from '../core/find.js';
export { type Hook, type Hooks, type Validator, withHooks } from '../core/hooks.js';
export { concernIndexes, type IndexKit } from '../core/indexes.js';
export type { Model } from '../core/model.js';
export type { Changed, VerbOptions } from '../core/pipeline.js';
export type { ScopeContext } from '../core/scope.js';
export type {
  Collision,
  CreateSteps,
  CreateWrite,
  DeleteSteps,
  DeleteWrite,
  RowChange,
  UpdateSteps,
  UpdateWrite,
} from '../core/steps.js';
export { allRows, type RowKey, type Target } from '../core/target.js';
export type { WriteOptions } from '../core/transaction.js';
export type {
  ColumnOptions,
  ColumnSet,
  ConcernKeys,
  ConcernRow,
  Having,
  RowOf,
  Subject,
  Tag,
  Tagged,
  Values,
} from '../core/types.js';
export { updateRows } from '../core/update.js';
export type { Changes, ChangeValues, NewRow, NewValues } from '../core/values.js';
export type { Database, Transaction } from '../drizzle/database.js';
export { type IdType, idColumn } from './id.js';
export { type NormalizeRule, normalized } from './normalize.js';
export {
  isDraft,
  isPublished,
  isScheduled,
  notPublished,
  type PublishOptions,
  publish,
  publishColumns,
  unpublish,
} from './publish.js';
export {
  deletedWithin,
  isDeleted,
  notDeleted,
  restore,
  type SoftDeleteOptions,
  softDelete,
  softDeleteColumns,
  withDeleted,
} from './soft-delete/soft-delete.js';
export { timestampColumns } from './timestamps.js';
