export { type AuditFeedOptions, auditFeed } from '../audit-feed.js';
export { checkDatabase } from '../core/check/check.js';
export type { DatabaseProblem } from '../core/check/problem.js';
export { type Concern, defineConcern } from '../core/concern/define.js';
export type { Applied, AppliedToTable, ConcernDefinition, Copying, Finding } from '../core/concern/definition.js';
export type { Erasure, ErasureDefinition } from '../core/concern/erasure.js';
export { concernIndexes, type IndexKit } from '../core/concern/indexes.js';
export type { Model } from '../core/concern/model.js';
export type {
  Collision,
  CreateSteps,
  CreateWrite,
  DeleteSteps,
  DeleteWrite,
  Guard,
  RowChange,
  UpdateSteps,
  UpdateWrite,
} from '../core/concern/steps.js';
export { type ErasedValues, eraseRows } from '../core/erase/erase-rows.js';
export { type HardDeleteOptions, hardDelete } from '../core/erase/hard-delete.js';
export {
  ConcernError,
  ConfigError,
  ConflictError,
  type Issue,
  NotFoundError,
  ParamError,
  ScopeError,
  TargetError,
  ValidationError,
} from '../core/errors.js';
export type { Hook, HookCall, HookOptions, Hooks } from '../core/hooks/types.js';
export { withHooks } from '../core/hooks/with-hooks.js';
export type { Managed } from '../core/managed/types.js';
export type { ScopeContext } from '../core/scope/scope.js';
export { unscoped } from '../core/scope/scoped.js';
export { visible } from '../core/scope/visible.js';
export { type RetryOptions, retryTransaction } from '../core/transaction/retry-transaction.js';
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
export { type KeyedChanges, updateEach } from '../core/upsert/update-each.js';
export type { MatchOptions, Upserted, UpsertOptions } from '../core/upsert/upsert.js';
export { type Condition, defineCondition } from '../core/values/condition.js';
export type { Changes, ChangeValues, NewRow, NewValues } from '../core/values/values.js';
export { changeRows, changeValues } from '../core/write/change.js';
export { createRow, createRows } from '../core/write/create.js';
export type { Changed, VerbOptions, WriteOptions } from '../core/write/describe.js';
export type { Validator } from '../core/write/hooks.js';
export type { Change } from '../core/write/plan-update.js';
export { allRows, type RowKey, type Target } from '../core/write/target.js';
export { updateRows } from '../core/write/update.js';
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
export type { Database, Transaction } from '../drizzle/database.js';
export type { GeneratedBuilder } from '../drizzle/generated.js';
export { managed } from '../managed.js';
export { revertTo } from '../revert.js';
export type { BatchOptions } from '../toolkit/batches.js';
export type { FindOptions, FindRowOptions, Found } from '../toolkit/find.js';
export type { PurgeOptions } from '../toolkit/purge.js';
export { scoped } from '../toolkit/scoped.js';
export type { Duration } from '../toolkit/spans.js';
export type { Keyed, Verb } from '../toolkit/verbs.js';
export { findOrCreateRow, upsertRows } from '../upsert.js';
export { actorColumns } from './actor/actor.js';
export { withAudit } from './audit/audit.js';
export type { AuditOptions } from './audit/entries.js';
export { type AuditTable, type AuditTableOptions, auditTable, type StoredChange } from './audit/log.js';
export { type PurgeAuditOptions, purgeAudit } from './audit/purge.js';
export type { AuditSource } from './audit/reach.js';
export type { RevertOptions } from './audit/revert.js';
export { type AuditChange, type AuditEntry, auditTrail } from './audit/trail.js';
export { type DuplicateOptions, duplicateRow } from './copy/duplicate.js';
export { counterColumn, recount, withCounter } from './counter/counter.js';
export { disable, enable, enabledColumn, isEnabled, toggleEnabled } from './enabled.js';
export type { EncryptedOptions } from './encryption/cipher.js';
export { encrypted } from './encryption/encrypted.js';
export { DecryptionError } from './encryption/errors.js';
export { matchesEncrypted } from './encryption/matches.js';
export { type RotateKeysOptions, rotateKeys } from './encryption/rotate-keys.js';
export {
  expire,
  expiresWithin,
  expiryColumns,
  extendExpiry,
  isExpired,
  notExpired,
  timeUntilExpiry,
} from './expiry/expiry.js';
export { purgeExpired } from './expiry/purge.js';
export { findRow } from './find-row.js';
export { hidden } from './hidden.js';
export { type IdType, idColumn } from './id.js';
export {
  isLockedOut,
  type LockoutOptions,
  lockAccess,
  lockoutColumns,
  recordFailedAttempt,
  resetFailedAttempts,
  unlockAccess,
} from './lockout.js';
export { type NormalizeRule, normalized } from './normalize/normalize.js';
export {
  type FindTreeOptions,
  findAncestors,
  findTree,
  isAncestorOf,
  isDescendantOf,
  isRoot,
  type TreeNode,
} from './parent/find.js';
export { type ParentOptions, withParent } from './parent/parent.js';
export { type TreeOptions, treeColumn } from './parent/tree.js';
export { byPosition } from './position/by-position.js';
export type { ListingOptions } from './position/list.js';
export { nextPosition, type PositionOptions, positionColumn } from './position/position.js';
export { rankColumn } from './position/rank.js';
export { reorder } from './position/reorder.js';
export { repairPositions } from './position/repair.js';
export { type ListScope, lockList } from './position/scope.js';
export { type ListPlace, moveHigher, moveLower, moveTo, moveToBottom, moveToTop } from './position/verbs.js';
export { type PublicColumns, publicColumns, publicRow } from './public.js';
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
  finishSchedule,
  hasEnded,
  isActiveAt,
  isUpcoming,
  reschedule,
  type ScheduleWindow,
  scheduleColumns,
  startSchedule,
} from './schedule.js';
export { type ContainsTextOptions, containsText } from './search/contains-text.js';
export { foldedText } from './search/fold.js';
export { bySearchRank, matchesSearch } from './search/matches.js';
export { type SearchOptions, searchColumn } from './search/search.js';
export { type SecretOptions, secretColumn } from './secret/secret.js';
export { consumeSecret, findBySecret, issueSecret, revokeSecret } from './secret/verbs.js';
export { type AssignNumberOptions, assignNumber } from './sequence/assign.js';
export type { SequenceOptions } from './sequence/options.js';
export { sequenceColumns } from './sequence/sequence.js';
export { backfillSlugs } from './slug/backfill.js';
export { findBySlug, findBySlugOrId, hasSlug, nextSlug } from './slug/find.js';
export { type SlugHistoryTable, slugHistoryTable } from './slug/history-table.js';
export type { SlugOptions, SlugSource } from './slug/options.js';
export { type ResolvedSlug, resolveSlug } from './slug/resolve.js';
export { slugColumn } from './slug/slug.js';
export { type SlugifyOptions, slugify } from './slug/slugify.js';
export type { SoftDeleteOptions } from './soft-delete/concern.js';
export { deletedDirectly } from './soft-delete/directly.js';
export { purgeDeleted } from './soft-delete/purge.js';
export {
  deletedWithin,
  isDeleted,
  notDeleted,
  restore,
  softDelete,
  softDeleteColumns,
  withDeleted,
} from './soft-delete/soft-delete.js';
export { uniqueWhileLive } from './soft-delete/unique.js';
export { type StateEventOf, type StateOf, stateColumn } from './state/columns.js';
export { type StateOptions, type Transition, TransitionError } from './state/machine.js';
export { canTransition, inState, stateDiagram, type TransitionVerb, transition } from './state/state.js';
export { type TagCount, tagCounts } from './tags/counts.js';
export type { TagsOptions } from './tags/spellings.js';
export {
  addTags,
  hasAllTags,
  hasAnyTag,
  hasNoTags,
  removeTags,
  tagsColumn,
} from './tags/tags.js';
export { tenantPolicy, withTenant } from './tenant/policy.js';
export { tenantColumn } from './tenant/tenant.js';
export { timestampColumns } from './timestamps.js';
export type { TokenType } from './token/kinds.js';
export { regenerateToken, type TokenOptions, tokenColumn } from './token/token.js';
export { etagOf, ifMatch, PreconditionRequiredError } from './version/etag.js';
export { StaleRowError, type VersionOptions } from './version/freshness.js';
export { versionColumn } from './version/version.js';
