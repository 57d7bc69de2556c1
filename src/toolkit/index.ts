// The kit for writing a concern. docs/toolkit.md lists the names in groups.

export { type Concern, defineConcern } from '../core/concern/define.js';
export type {
  Applied,
  AppliedToTable,
  ConcernDefinition,
  Copying,
  Finding,
  Opaque,
  Roles,
} from '../core/concern/definition.js';
export type { Erasure, ErasureDefinition } from '../core/concern/erasure.js';
export { type IndexKit, indexKit, requireUnique } from '../core/concern/indexes.js';
export type { Model } from '../core/concern/model.js';
export type * from '../core/concern/steps.js';
export {
  ConcernError,
  ConfigError,
  ConflictError,
  type Issue,
  invalid,
  NotFoundError,
  ScopeError,
  TargetError,
  ValidationError,
} from '../core/errors.js';
export { type FoundPart, type LockedParts, type Locks, locksOf, type Parts } from '../core/locks/locks.js';
export type { Part } from '../core/locks/part-texts.js';
export type { ScopeContext, Visibility } from '../core/scope/scope.js';
export { scopedSql, unscoped } from '../core/scope/scoped.js';
export { atomically, type TransactionOf } from '../core/transaction/transaction.js';
export type {
  Attached,
  ColumnOptions,
  ColumnSet,
  ConcernKeys,
  ConcernRow,
  Having,
  HiddenKeys,
  RowOf,
  Subject,
  Tag,
  Tagged,
  Values,
} from '../core/types.js';
export type { Checked, FirstCount, WithColumns } from '../core/values/checked.js';
export { allOf, type Condition, complement, defineCondition } from '../core/values/condition.js';
export { isTimeZone } from '../core/values/dates.js';
export { amongTexts, textArray } from '../core/values/keys.js';
export { stamp, timeColumn, timeOf } from '../core/values/time.js';
export type { NewValues } from '../core/values/values.js';
export { type ChangeValues, isBlank } from '../core/values/values.js';
export { changeRows, changeValues, planChange } from '../core/write/change.js';
export type { StoredValues } from '../core/write/copies.js';
export { type PlanCreateOptions, planCreate } from '../core/write/create.js';
export type { Changed, VerbOptions, WriteOptions } from '../core/write/describe.js';
export { type LockClaim, lockTogether } from '../core/write/lock-order.js';
export type { CreateOptions } from '../core/write/plan-create.js';
export type { Change } from '../core/write/plan-update.js';
export { runCall } from '../core/write/runner.js';
export { type Statement, sendTogether } from '../core/write/statements.js';
export { allRows, type ResolvedTarget, type RowKey, resolveTarget, type Target } from '../core/write/target.js';
export type {
  BigIntBuilder,
  BooleanBuilder,
  Builder,
  DefaultedBuilder,
  IdentityBuilder,
  IntegerBuilder,
  KeyBuilder,
  NotNullBuilder,
  TextArrayBuilder,
  TextBuilder,
  TextEnumBuilder,
  TimestampBuilder,
  TypedBuilder,
  UuidBuilder,
} from '../drizzle/builders.js';
export type { ColumnKind } from '../drizzle/columns.js';
export { type Database, type Transaction, uncached } from '../drizzle/database.js';
export { adjustColumn, type ColumnAdjustments, type ColumnDescription, describeColumn } from '../drizzle/describe.js';
export type { GeneratedBuilder } from '../drizzle/generated.js';
export type { ColumnUse, Storage, StoredForm } from '../drizzle/stored-form.js';
export { keysOf, type TableKeys, type Uniqueness } from '../drizzle/tables.js';
export { type BatchOptions, runBatches } from './batches.js';
export { type Codec, codecOf } from './codecs.js';
export {
  contextOf,
  type FindOptions,
  type FindRowOptions,
  type Found,
  firstRow,
  type Reading,
  readRows,
  scopeValues,
  visibleRows,
} from './find.js';
export { type Link, linkOf } from './links.js';
export { type Moment, momentOf } from './moments.js';
export { type PurgeOptions, purgeRows } from './purge.js';
export { randomText } from './random.js';
export { scoped } from './scoped.js';
export {
  defineSideTable,
  type InheritedTenant,
  type SideTable,
  type SideTableDefinition,
  type SideTableOptions,
  type TenantSetting,
  tenantSetting,
} from './side-tables.js';
export { checkDuration, type Duration, type Span, spanOf } from './spans.js';
export { flatSql } from './sql.js';
export { asStoredId } from './stored-id.js';
export { concernsOn, modelOf } from './tables.js';
export { defineVerb, type Keyed, type Verb, type VerbChange, type VerbDefinition } from './verbs.js';
