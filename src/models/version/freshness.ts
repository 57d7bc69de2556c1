import { notInArray, or, type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { AppliedToTable, Builder, DeleteSteps, Model, TargetedWrite, Values } from '../../toolkit/index.js';
import {
  allOf,
  ConcernError,
  codecOf,
  flatSql,
  invalid,
  keysOf,
  resolveTarget,
  textArray,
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

/** Where a target from `ifMatch` keeps the versions that it accepts, or `'*'` for any. */
export const MATCHES: unique symbol = /* @__PURE__ */ Symbol.for('drizzle-concerns.ifMatch');

type Conditional = Values & { [MATCHES]?: readonly unknown[] | '*' };

/** The row is one of these targets, and has another version. It is one join, however many versions they hold. */
function outdated(model: Model, version: PgColumn, byVersion: ReadonlyMap<unknown, readonly Values[]>): SQL {
  const { primary } = keysOf(model.table);
  const targets = [...byVersion].flatMap(([held, rows]) => rows.map((row) => ({ held, row })));
  const columns = model.columnsAt(primary);
  const arrays = columns.map((column, index) =>
    targets.map(({ row }) => codecOf(column).toKeyText(row[primary[index]!])),
  );
  arrays.push(targets.map(({ held }) => held as string | null));
  const cells = flatSql.cells(arrays);
  const same = columns.map((column, index) => sql`${column} = ${codecOf(column).fromText(cells[index]!)}`);
  // Drizzle writes an array as `(a, b)`.
  return sql`${columns} in (select ${flatSql.commas(columns)} from unnest${arrays.map(textArray)} as "~"${cells}
    join ${model.table} on ${allOf(...same)} where ${version} is distinct from ${codecOf(version).fromText(cells.at(-1)!)})`;
}

/** Guards the targets that hold a version. */
export function freshness(
  { model, columns: { version }, keys, options }: AppliedToTable<{ version: Builder }, VersionOptions>,
  { targets = [] }: TargetedWrite,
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
