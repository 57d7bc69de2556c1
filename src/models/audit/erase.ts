import { eq, type SQL, sql } from 'drizzle-orm';
import type { Erasure, Model, RowChange, Transaction, Values } from '../../toolkit/index.js';
import {
  allOf,
  amongTexts,
  ConfigError,
  describeColumn,
  randomText,
  sendTogether,
  textArray,
  uncached,
} from '../../toolkit/index.js';
import { fromStored } from './encoding.js';
import { type Audited, ERASED, recordEach } from './entries.js';
import { rowKeys, storedKey } from './keys.js';
import { auditLog } from './log.js';

/** One row's entries under one key that it has had. Other rows may have had that key before or since. */
interface Stretch {
  key: string;
  /** The id of the entry with which the row left the key, if it has. */
  until?: number;
  /** The id from which the entries under the key are the row's. */
  since?: number;
  /** Earlier entries count too where they have this tenant, since the row's trail shows them. */
  tenant?: string | null;
  /** The key to file the entries under from now on. */
  refile: string | undefined;
}

/** An entry at which a key changes hands, or a row its tenant. `changes` has those fields alone. */
interface Landmark {
  id: number;
  key: string;
  tenant: string | null;
  event: string;
  changes: Record<string, Values>;
}

/** The entry's changes, as `name` and `change`, to any of these keys or else to all. */
function changesAt({ options }: Audited, keys: readonly string[] | undefined): SQL {
  const named = keys ? sql`name = any(${textArray(keys)})` : sql`true`;
  return sql`jsonb_each(${options.log!.changes}) as fields(name, change) where ${named}`;
}

/** The keys whose values lead to the row's tenant. */
function ownerKeys(model: Model): readonly string[] {
  return auditLog.inheritedTenant(model)?.keys ?? model.partitionKeys;
}

/** Whether a row that had these owner keys may have had another tenant. One that inherits it cannot move between two. */
function changesTenant(model: Model, former: Values): boolean {
  return !auditLog.inheritedTenant(model) || Object.values(former).includes(null);
}

/** The landmarks under these keys, newest first. */
async function landmarksOf(tx: Transaction, self: Audited, keys: readonly string[]): Promise<Map<string, Landmark[]>> {
  const log = self.options.log!;
  const watched = changesAt(self, [...rowKeys(self), ...ownerKeys(self.model)]);
  const changes = sql`(select coalesce(json_object_agg(name, change), '{}')::text from ${watched})`;
  const where = allOf(
    eq(log.table, self.model.qualifiedName),
    amongTexts(
      [log.key],
      keys.map((key) => [key]),
    ),
    sql`${log.event} in ('create', 'hardDelete') or exists (select from ${watched})`,
  );
  const fields = { id: log.id, key: log.key, tenant: log.tenant, event: log.event, changes: changes.mapWith(String) };
  const found = new Map<string, Landmark[]>(keys.map((key) => [key, []]));
  for (const entry of await uncached(tx.select(fields).from(log).where(where).orderBy(sql`${log.id} desc`)))
    found.get(entry.key)!.push({ ...entry, changes: JSON.parse(entry.changes) });
  return found;
}

/** What these fields held before an update, for those that it has changed from a value that the entry has. */
function formerValues({ columns }: Model, keys: readonly string[], { event, changes }: Landmark): Values | undefined {
  const changed =
    event === 'create' || event === 'hardDelete' ? [] : keys.filter((key) => 'from' in (changes[key] ?? {}));
  if (changed.length === 0) return undefined;
  return Object.fromEntries(changed.map((key) => [key, fromStored(columns[key], changes[key]!.from)]));
}

/** Follows each row back through the changes of its key. It also gives the rows as they were before each change of owner. */
async function trace(
  tx: Transaction,
  self: Audited,
  rows: readonly { row: Values; refile: string | undefined }[],
): Promise<{ stretches: Stretch[]; formerly: Values[] }> {
  const { model } = self;
  const primary = rowKeys(self);
  const stretches: Stretch[] = [];
  const formerly: Values[] = [];
  let open: { row: Values; refile: string | undefined; until?: number }[] = [...rows];
  while (open.length > 0) {
    const keyed = open.map((each) => ({ ...each, key: storedKey(model, primary, each.row)! }));
    const landmarks = await landmarksOf(tx, self, [...new Set(keyed.map(({ key }) => key))]);
    open = [];
    for (let { row, ...stretch } of keyed) {
      let start: Partial<Stretch> = {};
      for (const entry of landmarks.get(stretch.key)!) {
        if (entry.id >= (stretch.until ?? Number.POSITIVE_INFINITY)) continue;
        const [owner, key] = [ownerKeys(model), primary].map((keys) => formerValues(model, keys, entry));
        row = { ...row, ...owner, ...key };
        if (owner && changesTenant(model, owner)) formerly.push(row);
        if (key) open.push({ row, refile: stretch.refile, until: entry.id });
        if (entry.event === 'hardDelete')
          start = { since: entry.id + 1, tenant: storedKey(model, model.partitionKeys, row) };
        else if (key || entry.event === 'create') start = { since: entry.id, tenant: entry.tenant };
        if (start.since) break;
      }
      stretches.push({ ...stretch, ...start });
    }
  }
  return { stretches, formerly };
}

/** Marks the changes of these keys, or of all, as erased in the entries of the stretches, and makes sure that it has. */
async function scrub(
  tx: Transaction,
  self: Audited,
  stretches: readonly Stretch[],
  keys: readonly string[] | undefined,
): Promise<void> {
  const { model } = self;
  const log = self.options.log!;
  const erased = sql`${JSON.stringify(ERASED)}::text::jsonb`;
  const list = sql`json_to_recordset(${JSON.stringify(stretches)}::text::json)
    as "~stretch"(key text, until bigint, since bigint, tenant text, refile text)`;
  const kept = sql`exists (select from ${changesAt(self, keys)} and change <> ${erased})`;
  const due = allOf(
    eq(log.table, model.qualifiedName),
    sql`${log.key} = "~stretch".key`,
    sql`"~stretch".until is null or ${log.id} < "~stretch".until`,
    sql`"~stretch".since is null or ${log.id} >= "~stretch".since
      or "~stretch".until is null and ${log.tenant} is not distinct from "~stretch".tenant`,
    sql`"~stretch".refile <> ${log.key} or ${kept}`,
  );
  const marks = sql`(select coalesce(jsonb_object_agg(name, ${erased}), '{}') from ${changesAt(self, keys)})`;
  await tx
    .update(log)
    .set({ changes: sql`${log.changes} || ${marks}`, key: sql`coalesce("~stretch".refile, ${log.key})` })
    .from(list)
    .where(due);
  const left = await uncached(tx.select({ one: sql`1` }).from(list).innerJoin(log, due).where(kept).limit(1));
  if (left.length > 0) throw new ConfigError(`${model.name}: a rule or a trigger keeps its log from being erased.`);
}

/** Whether the primary key has text that a person may have chosen, such as an e-mail address, rather than ids alone. */
function hasNaturalKey(self: Audited): boolean {
  const { columns, partitionKeys } = self.model;
  return rowKeys(self).some((key) => {
    const { kind, customType, hasDefault } = describeColumn(columns[key]!);
    const isId = hasDefault || partitionKeys.includes(key) || /(^id|Id|ID|_id)$/.test(key);
    return !isId && (kind === 'text' || customType !== undefined);
  });
}

/** Erases the rows' earlier entries, and writes the entry that says who did it, which never holds the values. */
export async function eraseEntries(self: Audited, tx: Transaction, erasure: Erasure): Promise<void> {
  const { model } = self;
  const { write, deletes, changes } = erasure;
  const log = self.options.log!;
  const primary = rowKeys(self);
  const losesKey = deletes ? hasNaturalKey(self) : primary.some((key) => erasure.keys.includes(key));
  const refileOf = ({ after }: RowChange): string =>
    after ? storedKey(model, primary, after)! : `erased-${randomText('0123456789abcdef', 24)}`;
  const rows = changes.map((change) => ({ row: change.before, refile: losesKey ? refileOf(change) : undefined }));

  const { stretches, formerly } = await trace(tx, self, rows);
  await auditLog.requireReach(tx, log, model, [...changes, ...formerly.map((before) => ({ before }))]);
  // Once the entries are under one key, none of them may point to an earlier one.
  await scrub(tx, self, stretches, deletes ? undefined : [...erasure.keys, ...(losesKey ? primary : [])]);

  const versions = changes.map(({ before, after }, index) => ({
    before,
    after,
    erased: erasure.keys,
    filedAs: rows[index]!.refile,
  }));
  const recorded = deletes ? write : { ...write, event: 'erase' };
  await sendTogether(() => recordEach(self, recorded, versions))(tx, []);
}
