import { notInArray, or, type SQL, sql } from 'drizzle-orm';
import { integer, type PgColumn, type PgTable } from 'drizzle-orm/pg-core';
import {
  type AppliedToTable,
  adjustColumn,
  allOf,
  type Builder,
  type ColumnOptions,
  type ColumnSet,
  ConcernError,
  type ConcernRow,
  codecOf,
  type DefaultedBuilder,
  type DeleteSteps,
  type DeleteWrite,
  defineConcern,
  describeColumn,
  type Having,
  type IntegerBuilder,
  invalid,
  keysOf,
  type Model,
  type NotNullBuilder,
  type RowKey,
  resolveTarget,
  type Tag,
  textArray,
  type Values,
} from '../../toolkit/index.js';

export interface VersionOptions {
  /** A target that is a row must hold its version, or the call is a `ValidationError`. The default is false. */
  required?: boolean;
}

/** A targeted row has changed since the caller read it. */
export class StaleRowError extends ConcernError {
  protected static override readonly concernError: string = 'stale_row';
  override name = 'StaleRowError';
  override readonly code = 'stale_row_error';
  /** 412 where the version came from `ifMatch`. */
  override readonly status: 409 | 412 = 409;
}

/** A request that has to say which version it changes has no `If-Match` header. */
export class PreconditionRequiredError extends ConcernError {
  protected static override readonly concernError: string = 'precondition_required';
  override name = 'PreconditionRequiredError';
  override readonly code = 'precondition_required_error';
  override readonly status = 428;
}

/** Where a target from `ifMatch` keeps the versions that it accepts, or `'*'` for any. */
const MATCHES: unique symbol = /* @__PURE__ */ Symbol.for('drizzle-concerns.ifMatch');

type Conditional = Values & { [MATCHES]?: readonly unknown[] | '*' };

function nextVersion(column: PgColumn): SQL {
  return column.notNull ? sql`${column} + 1` : sql`coalesce(${column}, 0) + 1`;
}

/** The row is one of these targets, and has another version. It is one join, however many versions they hold. */
function outdated(model: Model, version: PgColumn, byVersion: ReadonlyMap<unknown, readonly Values[]>): SQL {
  const { primary } = keysOf(model.table);
  const targets = [...byVersion].flatMap(([held, rows]) => rows.map((row) => ({ held, row })));
  const columns = model.columnsAt(primary);
  const arrays = columns.map((column, index) =>
    targets.map(({ row }) => codecOf(column).toKeyText(row[primary[index]!])),
  );
  arrays.push(targets.map(({ held }) => held as string | null));
  const cells = arrays.map((_, index) => sql.raw(`"~${index}"`));
  const same = columns.map((column, index) => sql`${column} = ${codecOf(column).fromText(cells[index]!)}`);
  // Drizzle writes an array as `(a, b)`.
  return sql`${columns} in (select ${sql.join(columns, sql`, `)} from unnest${arrays.map(textArray)} as "~"${cells}
    join ${model.table} on ${allOf(...same)} where ${version} is distinct from ${codecOf(version).fromText(cells.at(-1)!)})`;
}

/** Guards the targets that hold a version. */
function freshness(
  { model, columns: { version }, keys, options }: AppliedToTable<{ version: Builder }, VersionOptions>,
  { targets = [] }: DeleteWrite,
): DeleteSteps | undefined {
  const byVersion = new Map<unknown, Values[]>();
  const stale: SQL[] = [];
  const among = (rows: Values[], differs: SQL): SQL =>
    rows.length === targets.length ? differs : sql`(${differs} and ${resolveTarget(model, rows).where})`;
  for (const row of targets as Conditional[]) {
    const matches = row[MATCHES];
    if (matches === '*') continue;
    if (matches) {
      stale.push(among([row], notInArray(sql`coalesce(${version}, 0)`, [...matches])));
      continue;
    }
    const given = row[keys.version];
    if (given === undefined && options.required) throw invalid(keys.version, 'is required');
    if (given === undefined) continue;
    const held = given === null ? null : codecOf(version).toKey(given);
    if (held === undefined) throw invalid(keys.version, 'must be a whole number');
    if (!byVersion.has(held)) byVersion.set(held, []);
    byVersion.get(held)!.push(row);
  }
  const status = stale.length > 0 ? 412 : 409;
  if (byVersion.size > 1) stale.push(outdated(model, version, byVersion));
  else for (const [held, rows] of byVersion) stale.push(among(rows, sql`${version} is distinct from ${held}`));
  if (stale.length === 0) return undefined;
  const error = (): Error =>
    Object.assign(new StaleRowError('The row has changed since it was read. Read it again.'), { status });
  return { guard: { rowOnly: true, where: sql`not (${or(...stale)})`, error } };
}

const versioning = /* @__PURE__ */ defineConcern({
  name: 'version',
  label: 'versionColumn',
  options: { required: false },
  columns: () => ({ version: integer().notNull().default(1) }),
  accepts: { version: ['integer'] },
  prepare(builder) {
    const { default: first, setsOnInsert } = describeColumn(builder);
    // Where a column's default is missing or 0, Drizzle inserts its `$onUpdate` value.
    const onInsert = first || setsOnInsert ? undefined : () => first ?? 1;
    return adjustColumn(builder, { onInsert, onUpdate: nextVersion });
  },
  // Set here as well, so that neither `touch: false` nor a version among the caller's changes holds it back.
  update: (self, write) => ({
    ...freshness(self, write),
    set: { [self.keys.version]: nextVersion(self.columns.version) },
  }),
  delete: freshness,
});

/**
 * `version`: 1 in a new row, and one more after each update, an ordinary `db.update` too. A verb whose target holds
 * another version than the stored one throws `StaleRowError` and writes nothing. A target without one is not checked,
 * unless it is `required`.
 *
 * @example await updateRows(db, pages, { id, version }, { body });
 */
export function versionColumn<
  TKey extends string = 'version',
  TColumn extends Builder = NotNullBuilder<IntegerBuilder>,
>(options?: VersionOptions & ColumnOptions<TKey, TColumn>): ColumnSet<TKey, DefaultedBuilder<TColumn>, Tag<'version'>> {
  return versioning.columnsAs(options);
}

/**
 * A row's version as the value of an `ETag` header, such as `"3"`.
 *
 * @example return successResponse(page, { headers: { ETag: etagOf(pages, page) } });
 */
export function etagOf<T extends PgTable>(table: Having<T, 'version'>, row: NoInfer<ConcernRow<T, 'version'>>): string {
  const { keys, refuse } = versioning.onTable(table);
  const version = (row as Values)[keys.version];
  if (version === undefined) refuse(`has no ETag for a row without ${keys.version}. Select that column.`);
  return `"${version ?? 0}"`;
}

/**
 * The key as a target that holds only for the versions in an `If-Match` header. A verb throws `StaleRowError` with the
 * status 412 for any other. Without a header, this throws `PreconditionRequiredError`, which is a 428.
 *
 * @example await updateRows(db, pages, ifMatch(pages, { id }, request.headers.get('If-Match')), changes);
 */
export function ifMatch<T extends PgTable>(
  table: Having<T, 'version'>,
  key: RowKey<NoInfer<T>>,
  header: string | null | undefined,
): RowKey<T> {
  const { version } = versioning.onTable(table).columns;
  if (!header?.trim()) throw new PreconditionRequiredError('Send the ETag that you last read in an If-Match header.');
  if (header.trim() === '*') return { ...key, [MATCHES]: '*' };
  // A proxy that compresses a response marks its tag as weak, and the tag still names the same version.
  const tags = header.split(',').map((tag) => /^(?:W\/)?("?)(-?\d+)\1$/.exec(tag.trim())?.[2]);
  return { ...key, [MATCHES]: tags.flatMap((tag) => codecOf(version).toKey(tag) ?? []) };
}
