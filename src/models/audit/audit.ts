import { sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import type {
  AppliedToTable,
  Model,
  Roles,
  RowOf,
  Statement,
  UpdateWrite,
  Values,
  Write,
} from '../../toolkit/index.js';
import { ConfigError, codecOf, defineConcern, keysOf, modelOf, sendTogether } from '../../toolkit/index.js';
import { isSameStored, storedKey, toStored } from './encoding.js';
import { type AuditTable, auditLog } from './log.js';

/** Which fields `withAudit` records. The default is all but those with `$onUpdate`, such as `updatedAt`. */
export interface AuditOptions<TKey extends string = string> {
  /** Only these. */
  only?: readonly TKey[] | undefined;
  /** Not these. */
  except?: readonly TKey[] | undefined;
}

interface Settings extends AuditOptions {
  log: AuditTable | undefined;
}

type Audited = AppliedToTable<Roles, Settings>;

/** A row before and after a write. A new row has no `before`, and a hard-deleted one no `after`. */
interface Versions {
  readonly before?: Values;
  readonly after?: Values;
}

/** The entries of one statement end at about this many characters of JSON, since a string's length is limited. */
const STATEMENT_LENGTH = 2 ** 24;

export const auditing = /* @__PURE__ */ defineConcern({
  name: 'audit',
  label: 'withAudit',
  options: { log: undefined, only: undefined, except: undefined } as Settings,
  check({ log, only, except }, refuse) {
    if (!auditLog.is(log)) refuse('the log must be a table from auditTable().');
    if (only && except) refuse('give only or except, not both.');
    if (!Array.isArray(only ?? except ?? [])) refuse('only and except must be arrays of keys.');
  },
  observes: true,
  tables: ({ options }) => [options.log!],
  create: (self, write) => ({
    followUp: sendTogether((_, rows) =>
      entries(
        self,
        write,
        rows.map((after) => ({ after })),
      ),
    ),
  }),
  update: (self, write) => ({ followUp: sendTogether((_, changes) => entriesOfUpdate(self, write, changes)) }),
  delete: (self, write) => ({ followUp: sendTogether((_, changes) => entries(self, write, changes)) }),
});

function recordedKeys({ model: { columns, onUpdateColumns }, options: { only, except } }: Audited): readonly string[] {
  return only ?? Object.keys(columns).filter((key) => !onUpdateColumns[key] && !except?.includes(key));
}

function changesOf({ columns, hiddenKeys }: Model, keys: readonly string[], { before, after }: Versions): Values {
  const changes: Values = {};
  for (const key of keys) {
    const [from, to] = [before, after].map((row) => toStored(columns[key]!, row?.[key]));
    if (isSameStored(from, to)) continue;
    changes[key] = hiddenKeys.includes(key) ? { hidden: true } : { from, to };
  }
  return changes;
}

/** The keys of the primary key, which names a row in the log. */
export function rowKeys({ table, refuse }: Audited): string[] {
  const { primary } = keysOf(table);
  return primary.length > 0 ? primary : refuse('needs a primary key to tell the rows apart. Add one to the table.');
}

function entriesOfUpdate(self: Audited, write: UpdateWrite, changes: readonly Versions[]): Iterable<Statement> {
  // What the concerns add to every write, such as who made it, is no change by itself.
  const added = Object.keys(write.set).filter((key) => !(key in write.given));
  if (!self.options.only) return entries(self, write, changes, added);
  // `only` may name those too, or `updatedAt`. They count in a row that the verb itself has changed.
  const { columns, onUpdateColumns } = self.model;
  const own = Object.keys(columns).filter(
    (key) => key in write.given || !(added.includes(key) || onUpdateColumns[key]),
  );
  const changed = changes.filter((change) => Object.keys(changesOf(self.model, own, change)).length > 0);
  return entries(self, write, changed);
}

function* entries(
  self: Audited,
  { event, context }: Write,
  rows: readonly Versions[],
  incidental: readonly string[] = [],
): Iterable<Statement> {
  const { model, options } = self;
  const [fields, primary] = [recordedKeys(self), rowKeys(self)];
  const inherited = auditLog.inheritedTenant(model);
  // Where the tenant is a parent's, an entry brings its reference to that parent, and the statement looks it up.
  const reference = model.columnsAt(inherited?.keys ?? []).map(codecOf);
  const tenant = inherited?.of(reference.map(({ fromText }, index) => fromText(sql.raw(`(parent ->> ${index})`))));
  const insert = (batch: readonly string[]): Statement => ({
    table: options.log!,
    query: sql`insert into ${options.log} (table_name, event, actor, row_key, tenant, changes)
      select ${model.qualifiedName}::text, ${event}::text, ${context.actor?.toString() ?? null}::text,
        row_key, ${tenant ?? sql`tenant`}, changes
      from json_to_recordset(${`[${batch}]`}::text::json) as entries(row_key text, tenant text, changes jsonb, parent json)`,
  });
  let batch: string[] = [];
  let length = 0;
  for (const versions of rows) {
    const { before, after } = versions;
    const changes = changesOf(model, fields, versions);
    if (before && after && Object.keys(changes).every((key) => incidental.includes(key))) continue;
    const row = (after ?? before)!;
    const entry = JSON.stringify({
      row_key: storedKey(model, primary, row),
      tenant: storedKey(model, model.partitionKeys, row),
      changes,
      parent: inherited?.keys.map((key, index) => reference[index]!.toText(row[key])),
    });
    batch.push(entry);
    length += entry.length;
    if (length < STATEMENT_LENGTH) continue;
    yield insert(batch);
    [batch, length] = [[], 0];
  }
  if (batch.length > 0) yield insert(batch);
}

/**
 * Records each helper's write to the table in `log`, in the same transaction, and returns the table.
 * Ordinary Drizzle writes are not recorded.
 *
 * @example withAudit(posts, auditLog, { except: ['views'] });
 */
export function withAudit<TTable extends PgTable>(
  table: TTable,
  log: AuditTable,
  options?: AuditOptions<NoInfer<keyof RowOf<TTable> & string>>,
): TTable {
  const { name, columns } = modelOf(table);
  const known = Object.keys(columns);
  const option = options?.only ? 'only' : 'except';
  const keys = options?.[option];
  const unknown = Array.isArray(keys) ? keys.find((key) => !known.includes(key)) : undefined;
  if (unknown !== undefined) {
    const problem = `names no column. Use one of: ${known.join(', ')}.`;
    throw new ConfigError(`${name}: withAudit({ ${option}: "${unknown}" }) ${problem}`);
  }
  return auditing.attach(table, { ...options, log });
}
