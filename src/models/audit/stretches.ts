import { eq, type SQL, sql } from 'drizzle-orm';
import { allOf, type Model, type Transaction, textArray, uncached, type Values } from '../../toolkit/index.js';
import { fromStored } from './encoding.js';
import type { Audited } from './entries.js';
import { rowKeys, storedKey } from './keys.js';
import { auditLog } from './log.js';

/** One row's entries under one key that it has had. Other rows may have had that key before or since. */
export interface Stretch {
  key: string;
  /** Where the row has left the key, the id before which its entries end. */
  until?: number;
  /** The id from which the entries under the key are the row's. */
  since?: number;
  /** Earlier entries count too where they have this tenant, since the row's trail shows them. */
  tenant?: string | null;
  /** The key to file the entries under from now on. */
  refile: string | undefined;
}

/** A row to follow back through the log: from its newest entry, or from the one before `until`. */
export interface Traced extends Pick<Stretch, 'refile' | 'until'> {
  row: Values;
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
export function changesAt({ options }: Audited, keys: readonly string[] | undefined): SQL {
  const named = keys ? sql`name = any(${textArray(keys)})` : sql`true`;
  return sql`jsonb_each(${options.log!.changes}) as fields(name, change) where ${named}`;
}

/**
 * A subquery for the ids of the entries under one key that meet `where`. `offset 0` keeps it a lookup by index: on old
 * statistics, the planner would compare every entry of the table with every key.
 */
export function idsUnder({ model, options }: Audited, key: SQL, where?: SQL): SQL {
  const log = options.log!;
  const entries = allOf(eq(log.table, model.qualifiedName), eq(log.key, key), where);
  return sql`(select ${log.id} from ${log} where ${entries} offset 0)`;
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
  const isLandmark = sql`${log.event} in ('create', 'hardDelete') or exists (select from ${watched})`;
  const where = sql`${log.id} = any(array(select found.id
    from unnest(${textArray(keys)}) as given(key), lateral ${idsUnder(self, sql`given.key`, isLandmark)} as found))`;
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
export async function trace(
  tx: Transaction,
  self: Audited,
  rows: readonly Traced[],
): Promise<{ stretches: Stretch[]; formerly: Values[] }> {
  const { model } = self;
  const primary = rowKeys(self);
  const stretches: Stretch[] = [];
  const formerly: Values[] = [];
  let open = [...rows];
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
