import type { SQL } from 'drizzle-orm';
import { type Collision, keysOf, requireUnique, type Transaction } from '../../toolkit/index.js';
import { type Claim, lockGiven } from './allocate.js';
import { holders, isUnique, type Slugged, scopeKeys, slugLocks } from './options.js';
import type { Place } from './places.js';

export const BACKFILL = 'backfillSlugs';

export function requireLive(self: Slugged): SQL {
  return holders(self) ?? self.refuse('({ unique: "live" }) needs rows that can be deleted. Add softDeleteColumns().');
}

/** The keys of the declared index that keeps slugs unique. */
export function uniqueKeys(self: Slugged): readonly string[] {
  const keys = [...scopeKeys(self), self.keys.slug];
  if (!isUnique(self, 'live')) return requireUnique(self, keys);
  requireLive(self);
  const found = keysOf(self.table).unique.find(
    (rule) => rule.where && rule.parts.length === keys.length && keys.every((key) => rule.keys.includes(key)),
  );
  const index = `a unique index on (${keys.join(', ')}) of the live rows`;
  return found?.keys ?? self.refuse(`({ unique: "live" }) needs ${index}. Add concernIndexes(t) to pgTable.`);
}

/**
 * The candidate at which a search starts after this many collisions. A tenant policy hides other tenants' slugs from the
 * search, so with global slugs it has to move on blindly, and faster each time.
 */
export function startAfter(self: Slugged, collisions: number): number {
  return isUnique(self, 'global') ? Math.min(collisions + Math.floor(1.2 ** collisions), 1_000_000 + collisions) : 1;
}

/** A write's slugs: those to make, and those that the caller gave. */
export interface Batch {
  claims: Claim[];
  given: Place[];
  /** Gives the claims free slugs and puts these into their rows. */
  assign(tx: Transaction, headroom: number, from: number): Promise<void>;
}

export async function fillBatch(tx: Transaction, self: Slugged, batch: Batch): Promise<void> {
  await lockGiven(tx, self, batch.claims, batch.given);
  await batch.assign(tx, 0, 1);
}

export function retryBatch<TRow>(self: Slugged, keys: readonly string[], batch: Batch): Collision<TRow> {
  let blind = 0;
  return {
    keys,
    partial: isUnique(self, 'live'),
    async resolve(tx, _, attempt) {
      const { claims, given } = batch;
      if (claims.length === 0) return false;
      const tried = claims.map(({ slug }) => slug);
      // A batch without locks can lose to a stream of single rows again and again, so it moves out of their way.
      await batch.assign(tx, attempt < 3 ? 0 : 4 ** Math.min(attempt, 8), startAfter(self, blind));
      if (claims.some(({ slug }, index) => slug !== tried[index])) return true;
      if (given.length > 0) return false;
      await slugLocks(self).requireCurrentSnapshot(tx);
      if (isUnique(self, 'global')) await batch.assign(tx, 0, startAfter(self, ++blind));
      return true;
    },
  };
}
