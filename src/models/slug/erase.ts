import { sql } from 'drizzle-orm';
import type { Erasure, ErasureDefinition, Transaction } from '../../toolkit/index.js';
import { allOf, ConfigError, resolveTarget, uncached } from '../../toolkit/index.js';
import { arrayOf, entriesOf, hasKey, primaryKeyOf } from './history.js';
import { slugHistory } from './history-table.js';
import { type Slugged, scopeKeys, sourceKeys } from './options.js';

/** The rows' keys in the database's own text, as history has them now. */
async function currentKeys(
  tx: Transaction,
  self: Slugged,
  { keys, deletes, changes }: Erasure,
): Promise<(readonly string[])[]> {
  const primary = primaryKeyOf(self);
  if (deletes || !primary.some((key) => keys.includes(key))) return changes.map(({ key }) => key);
  const texts = self.model.columnsAt(primary).map((column, index) => [index, sql<string>`${column}::text`]);
  const { where } = resolveTarget(
    self.model,
    changes.map(({ after }) => after),
  );
  const rows = await uncached(tx.select(Object.fromEntries(texts)).from(self.table).where(where));
  return rows.map((row) => Object.values(row) as string[]);
}

/** Drops the entries that hold an erased value: as their slug, in any scope, or as a part of their scope. */
async function forget(self: Slugged, tx: Transaction, erasure: Erasure): Promise<void> {
  const { model, table, columns } = self;
  const { history } = self.options;
  const { keys, deletes } = erasure;
  const scope = scopeKeys(self);
  const slugErased = keys.includes(self.keys.slug);
  if (!history || !(slugErased || [...scope, ...primaryKeyOf(self)].some((key) => keys.includes(key)))) return;
  await slugHistory.requireReach(tx, history, model, erasure.changes);

  // Entries follow a key that a helper changes, and stay behind where a foreign key does.
  if (!deletes && primaryKeyOf(self).some((key) => keys.includes(key))) {
    const formerKeys = erasure.changes.map(({ key }) => key);
    const isGone = sql`not exists (select from ${table} where ${hasKey(self, history.rowKey)} offset 0)`;
    await tx.delete(history).where(allOf(entriesOf(self, history, formerKeys), isGone));
  }
  const scopeErased = scope.some((key) => keys.includes(key));
  if (!slugErased && !scopeErased) return;
  const current = allOf(
    hasKey(self, history.rowKey),
    sql`${arrayOf(model.columnsAt(scope))} = ${history.scope}`,
    slugErased ? sql`${columns.slug}::text = ${history.slug}` : undefined,
  );
  const former = deletes ? undefined : sql`not exists (select from ${table} where ${current} offset 0)`;
  const doomed = allOf(entriesOf(self, history, await currentKeys(tx, self, erasure)), former);
  await tx.delete(history).where(doomed);
  const left = await uncached(tx.select({ one: sql`1` }).from(history).where(doomed).limit(1));
  if (left.length > 0)
    throw new ConfigError(`${model.name}: a rule or a trigger keeps its old slugs from being erased.`);
}

export const slugErasure: ErasureDefinition<Slugged> = {
  sources: ({ options }) => sourceKeys(options),
  // A blank slug is made anew, even one that someone chose or that `regenerate: false` would keep.
  remake: ({ keys }) => ({ [keys.slug]: '' }),
  forget,
};
