import { desc, gte, inArray, or, type SQL, sql } from 'drizzle-orm';
import type { Transaction } from '../../toolkit/index.js';
import { allOf, NotFoundError, uncached } from '../../toolkit/index.js';
import { isSameStored } from './encoding.js';
import type { AuditTable, StoredChange } from './log.js';

/** What the log has on one field, around one entry. */
export interface Evidence {
  /** The field's last change up to the entry. `own` says that it is the entry's. */
  last?: StoredChange & { own: boolean };
  /** Its first change after the entry. */
  next?: StoredChange;
}

/** A row's entries, as seen from one of them. */
export interface Past {
  readonly fields: ReadonlyMap<string, Evidence>;
  /** The row's `create` entry is still there, so a field that no entry lists began as NULL. */
  readonly fromStart: boolean;
}

/** Reads two changes a field, however many entries the row has. `ofRow` picks those entries, and `named` the one. */
export async function readPast(tx: Transaction, log: AuditTable, ofRow: SQL, named: SQL): Promise<Past> {
  const landmarks = await uncached(
    tx
      .select({ id: log.id, event: log.event, isNamed: sql<boolean>`${named}` })
      .from(log)
      .where(allOf(ofRow, or(named, inArray(log.event, ['create', 'hardDelete']))))
      .orderBy(desc(log.id)),
  );
  const id = landmarks.find(({ isNamed }) => isNamed)?.id;
  if (id === undefined) throw new NotFoundError('The log has no such entry of this row. It may have been purged.');
  // A key can be used again, and the entries before that are another row's.
  const start = landmarks.find(({ event }) => event === 'create' || event === 'hardDelete');
  const firstId = start ? start.id + Number(start.event === 'hardDelete') : 0;
  if (firstId > id) throw new NotFoundError('The row of this entry has been deleted for good.');

  const distance = sql`${log.id} - ${id}::bigint`;
  const each = tx
    .select({ distance: distance.as('distance'), changes: log.changes })
    .from(log)
    .where(allOf(ofRow, gte(log.id, firstId)));
  const nearest = sql`(select distinct on (key, distance > 0) key, value, distance
    from ${each} as entries, jsonb_each(changes) order by key, distance > 0, abs(distance)) as nearest`;
  const selection = {
    key: sql<string>`key`,
    change: sql<string>`value::text`,
    side: sql`sign(distance)`.mapWith(Number),
  };
  const fields = new Map<string, Evidence>();
  for (const { key, change, side } of await uncached(tx.select(selection).from(nearest))) {
    const stored: StoredChange = JSON.parse(change);
    fields.set(key, {
      ...fields.get(key),
      ...(side > 0 ? { next: stored } : { last: { ...stored, own: side === 0 } }),
    });
  }
  return { fields, fromStart: start?.event === 'create' };
}

const UNSEEN = 'was changed by a write that the log did not see, or added since';

/** A value in its stored form, or the reason why the log cannot tell it. */
export type PastValue = { stored: unknown } | { lost: string };

/** A field's value after the entry. `current` is its present one, in the stored form. */
export function valueThen({ fields, fromStart }: Past, key: string, current: unknown): PastValue {
  const { last, next } = fields.get(key) ?? {};
  if (next?.erased) return { lost: 'has been erased' };
  if (last?.own && !last.hidden) return { stored: last.to };
  if (next?.hidden) return { lost: 'is hidden, so its values were not kept' };
  const stored = next ? next.from : current;
  const isKnownBefore = last ? !last.hidden : fromStart;
  // Where the two sides differ, nothing says whether the unseen write came before the entry or after it.
  return isKnownBefore && !isSameStored(last?.to ?? null, stored) ? { lost: UNSEEN } : { stored };
}

/** The value that the field's first change after the entry replaced, or `current` where the log has none. */
export function valueLeft({ fields }: Past, key: string, current: unknown): PastValue {
  const next = fields.get(key)?.next;
  return { stored: next && !next.hidden ? next.from : current };
}
