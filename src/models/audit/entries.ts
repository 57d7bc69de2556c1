import { sql } from 'drizzle-orm';
import type { AppliedToTable, Model, Roles, Statement, UpdateWrite, Values, Write } from '../../toolkit/index.js';
import { codecOf, describeColumn } from '../../toolkit/index.js';
import { isSameStored, toStored } from './encoding.js';
import { rowKeys, storedKey } from './keys.js';
import { type AuditTable, auditLog } from './log.js';

/** Which fields `withAudit` records. The default is all but generated ones and those with `$onUpdate`. */
export interface AuditOptions<TKey extends string = string> {
  /** Only these. */
  only?: readonly TKey[] | undefined;
  /** Not these. */
  except?: readonly TKey[] | undefined;
}

export interface Settings extends AuditOptions {
  log: AuditTable | undefined;
}

export type Audited = AppliedToTable<Roles, Settings>;

/** A row before and after a write. A new row has no `before`, and a hard-deleted one no `after`. */
interface Versions {
  readonly before?: Values;
  readonly after?: Values | undefined;
  /** The keys whose values an erasure keeps out of the entry. */
  readonly erased?: readonly string[];
  /** What to file the entry under, where that is not the row's key. */
  readonly filedAs?: string | undefined;
}

/** A change whose values have been erased. To a release that knows no erasure it is a hidden one. */
export const ERASED = { hidden: true, erased: true };

/** The entries of one statement end at about this many characters of JSON, since a string's length is limited. */
const STATEMENT_LENGTH = 2 ** 24;

/** Where a target keeps the event for its entry, if that is not the write's own. */
export const RECORDED_AS: unique symbol = /* @__PURE__ */ Symbol.for('drizzle-concerns.recordedAs');

function eventOf({ event, targets }: Write & { targets?: readonly object[] | undefined }): string {
  return Reflect.get(targets?.[0] ?? {}, RECORDED_AS) ?? event;
}

export function recordedKeys({
  model: { columns, onUpdateColumns },
  options: { only, except },
}: Audited): readonly string[] {
  const isDerived = (key: string): boolean =>
    Object.hasOwn(onUpdateColumns, key) || describeColumn(columns[key]!).generated;
  return only ?? Object.keys(columns).filter((key) => !isDerived(key) && !except?.includes(key));
}

function changesOf(
  { columns, hiddenKeys }: Model,
  keys: readonly string[],
  { before, after, erased }: Versions,
): Values {
  const changes: Values = {};
  for (const key of keys) {
    const [from, to] = [before, after].map((row) => toStored(columns[key]!, row?.[key]));
    // Whether a field had its new value already would say what it was.
    const isErased = erased?.includes(key);
    if (!(isErased && after) && isSameStored(from, to)) continue;
    changes[key] = isErased ? ERASED : hiddenKeys.includes(key) ? { hidden: true } : { from, to };
  }
  return changes;
}

/** Each row's entry as JSON. An update that has changed only `incidental` keys gets none. */
function* entriesOf(self: Audited, rows: readonly Versions[], incidental: readonly string[] = []): Iterable<string> {
  const { model } = self;
  const [fields, primary] = [recordedKeys(self), rowKeys(self)];
  const inherited = auditLog.inheritedTenant(model);
  const reference = model.columnsAt(inherited?.keys ?? []).map(codecOf);
  for (const versions of rows) {
    const { before, after, erased, filedAs } = versions;
    const changes = changesOf(model, fields, versions);
    if (before && after && !erased && Object.keys(changes).every((key) => incidental.includes(key))) continue;
    const row = (after ?? before)!;
    yield JSON.stringify({
      row_key: filedAs ?? storedKey(model, primary, row),
      tenant: storedKey(model, model.partitionKeys, row),
      changes,
      parent: inherited?.keys.map((key, index) => reference[index]!.toText(row[key])),
    });
  }
}

function insert({ model, options }: Audited, write: Write, entries: readonly string[]): Statement {
  // A row that inherits its tenant has none of its own, so the statement looks it up through the entry's `parent`.
  const inherited = auditLog.inheritedTenant(model);
  const reference = model.columnsAt(inherited?.keys ?? []).map(codecOf);
  const tenant = inherited?.of(reference.map(({ fromText }, index) => fromText(sql.raw(`(parent ->> ${index})`))));
  return {
    table: options.log!,
    query: sql`insert into ${options.log} (table_name, event, actor, row_key, tenant, changes)
      select ${model.qualifiedName}::text, ${eventOf(write)}::text, ${write.context.actor?.toString() ?? null}::text,
        row_key, ${tenant ?? sql`tenant`}, changes
      from json_to_recordset(${`[${entries}]`}::text::json) as entries(row_key text, tenant text, changes jsonb, parent json)`,
  };
}

function* inserts(self: Audited, write: Write, entries: Iterable<string>): Iterable<Statement> {
  let batch: string[] = [];
  let length = 0;
  for (const entry of entries) {
    batch.push(entry);
    length += entry.length;
    if (length < STATEMENT_LENGTH) continue;
    yield insert(self, write, batch);
    [batch, length] = [[], 0];
  }
  if (batch.length > 0) yield insert(self, write, batch);
}

export function recordCreate(self: Audited, write: Write, rows: readonly Values[]): Iterable<Statement> {
  const versions = rows.map((after) => ({ after }));
  return inserts(self, write, entriesOf(self, versions));
}

export function recordUpdate(self: Audited, write: UpdateWrite, changes: readonly Versions[]): Iterable<Statement> {
  // What the concerns add to every write, such as who made it, is no change by itself.
  const added = Object.keys(write.set).filter((key) => !(key in write.given));
  if (!self.options.only) return inserts(self, write, entriesOf(self, changes, added));
  // `only` may name those too, or `updatedAt`. They count in a row that the verb itself has changed.
  const { columns, onUpdateColumns } = self.model;
  const own = Object.keys(columns).filter(
    (key) => key in write.given || !(added.includes(key) || onUpdateColumns[key]),
  );
  const changed = changes.filter((change) => Object.keys(changesOf(self.model, own, change)).length > 0);
  return inserts(self, write, entriesOf(self, changed));
}

/** An entry for each row, whatever has changed in it. */
export function recordEach(self: Audited, write: Write, changes: readonly Versions[]): Iterable<Statement> {
  return inserts(self, write, entriesOf(self, changes));
}
