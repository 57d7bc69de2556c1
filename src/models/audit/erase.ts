import { count, eq, type SQL, sql } from 'drizzle-orm';
import type { DeleteWrite, Erasure, RowChange, Transaction, Values } from '../../toolkit/index.js';
import {
  allOf,
  ConfigError,
  codecOf,
  describeColumn,
  randomText,
  sendTogether,
  textArray,
  uncached,
} from '../../toolkit/index.js';
import { type Audited, ERASED, recordEach } from './entries.js';
import { rowKeys, storedKey } from './keys.js';
import { auditLog } from './log.js';
import { changesAt, idsUnder, type Stretch, trace } from './stretches.js';
import { amongTenants, tenantsOf } from './tenants.js';

function erasedChange(): SQL {
  return sql`${JSON.stringify(ERASED)}::text::jsonb`;
}

/** The entry has a change of one of these keys, or of any, that is not erased yet. */
function keepsValues(self: Audited, keys: readonly string[] | undefined): SQL {
  return sql`exists (select from ${changesAt(self, keys)} and change <> ${erasedChange()})`;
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
  const inStretch = sql`(own.until is null or ${log.id} < own.until) and (own.since is null or ${log.id} >= own.since
    or own.until is null and ${log.tenant} is not distinct from own.tenant)`;
  const list = sql`json_to_recordset(${JSON.stringify(stretches)}::text::json)
    as own(key text, until bigint, since bigint, tenant text, refile text)`;
  const entries = (due: SQL): SQL =>
    sql`(select found.id, own.refile from ${list}, lateral ${idsUnder(self, sql`own.key`, allOf(inStretch, due))} as found) as "~due"`;

  const kept = keepsValues(self, keys);
  const marks = sql`(select coalesce(jsonb_object_agg(name, ${erasedChange()}), '{}') from ${changesAt(self, keys)})`;
  await tx
    .update(log)
    .set({ changes: sql`${log.changes} || ${marks}`, key: sql`coalesce("~due".refile, ${log.key})` })
    .from(entries(sql`own.refile <> own.key or ${kept}`))
    .where(sql`${log.id} = "~due".id`);
  const [found] = await uncached(tx.select({ left: count() }).from(entries(kept)));
  if (found!.left > 0) throw new ConfigError(`${model.name}: a rule or a trigger keeps its log from being erased.`);
}

function pseudonym(): string {
  return `erased-${randomText('0123456789abcdef', 24)}`;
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
  const refileOf = ({ after }: RowChange): string => (after ? storedKey(model, primary, after)! : pseudonym());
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

/** Erases the entries of the targets that the log shows as deleted, where they still hold values. */
export async function eraseDeleted(self: Audited, tx: Transaction, write: DeleteWrite): Promise<void> {
  const { model } = self;
  const log = self.options.log!;
  const primary = rowKeys(self);
  const targets = new Map<string | null, Values>();
  for (const target of write.targets ?? []) {
    const row = Object.fromEntries(primary.map((key) => [key, codecOf(model.columns[key]!).toKey(target[key])]));
    targets.set(storedKey(model, primary, row), row);
  }
  const newest = sql`select (select max(id) from ${idsUnder(self, sql`given.key`)} as found)
    from unnest(${textArray([...targets.keys()])}) as given(key)`;
  const tenants = tenantsOf(write.asCaller(tx), model, false);
  const where = allOf(
    sql`${log.id} = any(array(${newest}))`,
    eq(log.event, 'hardDelete'),
    keepsValues(self, undefined),
    tenants && amongTenants(log, tenants),
  );
  const fields = { id: log.id, key: log.key };
  const deletions = await uncached(tx.select(fields).from(log).where(where).orderBy(log.id).for('update'));
  const rows = deletions.map(({ id, key }) => ({
    row: targets.get(key)!,
    until: id,
    refile: hasNaturalKey(self) ? pseudonym() : undefined,
  }));
  const { stretches, formerly } = await trace(tx, self, rows);
  await auditLog.requireReach(
    tx,
    log,
    model,
    formerly.map((before) => ({ before })),
  );
  if (rows.length === 0) return;

  const last = deletions.map(({ id, key }, index) => ({ key, since: id, until: id + 1, refile: rows[index]!.refile }));
  await scrub(tx, self, [...stretches, ...last], undefined);
  const ids = textArray(deletions.map(({ id }) => String(id)));
  const query = sql`insert into ${log} (table_name, event, actor, row_key, tenant, changes)
    select table_name, 'erase', ${write.context.actor?.toString() ?? null}::text, row_key, tenant, changes
    from ${log} where id in (select unnest(${ids}::bigint[])) order by id`;
  await sendTogether(() => [{ table: log, query }])(tx, []);
}
