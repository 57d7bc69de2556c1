import type { SQL } from 'drizzle-orm';
import type {
  Collision,
  CreateSteps,
  CreateWrite,
  RowChange,
  Statement,
  Transaction,
  UpdateSteps,
  UpdateWrite,
  Values,
} from '../../toolkit/index.js';
import { isBlank, keysOf, requireUnique, sendTogether } from '../../toolkit/index.js';
import { allocate, allocateOne, type Claim, lockGiven } from './allocate.js';
import { baseOf, hasChosenSlug, isReserved, numberOf, randomBase } from './candidates.js';
import { claimSlugs, followKeys, formerSlugs, keepSlugs, primaryKeyOf, yieldSlugs } from './history.js';
import { holders, isHolder, isUnique, maxLengthOf, type Slugged, scopeKeys, slugLocks, sourceKeys } from './options.js';
import { type Place, placeId, scopeOfRow, scopeReader } from './places.js';
import { freeSlug } from './search.js';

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
function startAfter(self: Slugged, collisions: number): number {
  return isUnique(self, 'global') ? Math.min(collisions + Math.floor(1.2 ** collisions), 1_000_000 + collisions) : 1;
}

/** A write's slugs: those to make, and those that the caller gave. */
interface Batch {
  claims: Claim[];
  given: Place[];
  /** Gives the claims free slugs and puts these into their rows. */
  assign(tx: Transaction, headroom: number, from: number): Promise<void>;
}

async function fillBatch(tx: Transaction, self: Slugged, batch: Batch): Promise<void> {
  await lockGiven(tx, self, batch.claims, batch.given);
  await batch.assign(tx, 0, 1);
}

function retryBatch<TRow>(self: Slugged, keys: readonly string[], batch: Batch): Collision<TRow> {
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

function createOne(self: Slugged, row: Values): CreateSteps {
  const key = self.keys.slug;
  const made = isBlank(row[key]);
  const search = (from?: number): Values => ({
    [key]: freeSlug(self, scopeOfRow(self, row), baseOf(self, row) || randomBase(self), from),
  });
  return {
    ...(made && { assign: () => search() }),
    collision: {
      keys: uniqueKeys(self),
      partial: isUnique(self, 'live'),
      resolve(_tx, _rows, attempt) {
        if (made) Object.assign(row, search(startAfter(self, attempt)));
        return made;
      },
    },
  };
}

export function createSteps(self: Slugged, { values, hooked, retry }: CreateWrite): CreateSteps {
  const { history } = self.options;
  if (values.length === 1 && !history) return createOne(self, values[0]!);
  const key = self.keys.slug;
  const blank = values.filter((row) => isBlank(row[key]));
  // The insert's own search is older than its lock. History notices where that matters, and the call starts again.
  if (values.length === 1 && blank.length === 1 && !hooked)
    return { ...createOne(self, values[0]!), followUp: sendTogether((tx, rows) => claimSlugs(tx, self, rows, retry)) };
  const batch: Batch = {
    claims: [],
    given: [],
    async assign(tx, headroom, from) {
      await allocate(tx, self, batch.claims, batch.given, headroom, from);
      for (const [index, row] of blank.entries()) row[key] = batch.claims[index]!.slug;
    },
  };
  function fill(tx: Transaction): Promise<void> {
    const scopeOf = scopeReader(self);
    for (const row of values) {
      const slug = row[key];
      if (isBlank(slug))
        batch.claims.push({ scope: scopeOf(row), base: baseOf(self, row) || randomBase(self), slug: '', number: 0 });
      else if (typeof slug === 'string') batch.given.push({ scope: scopeOf(row), slug });
    }
    return fillBatch(tx, self, batch);
  }
  return {
    collision: retryBatch(self, uniqueKeys(self), batch),
    ...((blank.length > 0 || history) && { fill }),
    ...(history && { followUp: sendTogether<Values>((tx, rows) => claimSlugs(tx, self, rows)) }),
  };
}

export function updateSteps(self: Slugged, { touches, event, hooked, retry }: UpdateWrite): UpdateSteps | undefined {
  const { regenerate, keepChosen, history } = self.options;
  const key = self.keys.slug;
  const watched = [
    key,
    ...scopeKeys(self),
    ...(regenerate ? sourceKeys(self.options) : []),
    ...(history ? primaryKeyOf(self) : []),
    // A delete only frees slugs, so it stays one statement.
    ...(isUnique(self, 'live') && event !== 'softDelete' ? self.model.liveKeys : []),
  ];
  if (!touches(...watched)) return undefined;

  const scopeOf = scopeReader(self);
  const placeOf = (row: Values): string => placeId(scopeOf(row), String(row[key]));
  /** The row comes to a place that it does not hold yet: another slug or scope, or its own after a restore. */
  const arrives = (before: Values, next: Values): boolean =>
    placeOf(before) !== placeOf(next) || (!isHolder(self, before) && isHolder(self, next));
  const renamed: RowChange[] = [];
  /** The slug was found with no second look under its lock. */
  let unchecked = false;

  /** The base of the row's new slug, or `undefined` where it needs none. */
  function newBase(change: RowChange): string | undefined {
    const { before, next } = change;
    if (isBlank(next[key])) return baseOf(self, next) || randomBase(self);
    if (change.touches(key)) return undefined;
    const follows = regenerate && !(keepChosen && hasChosenSlug(self, before));
    const base = follows ? baseOf(self, next) : undefined;
    if (follows && base !== baseOf(self, before)) return base || randomBase(self);
    // In another scope, or after a restore, a row asks for the slug that it has.
    return arrives(before, next) ? String(before[key]) : undefined;
  }

  const batch: Batch = {
    claims: [],
    given: [],
    async assign(tx, headroom, from) {
      const { claims } = batch;
      const isFirstTry = claims.length === 1 && !claims[0]!.slug && batch.given.length === 0;
      const former = history && isFirstTry && !hooked && (await allocateOne(tx, self, claims[0]!, renamed[0]!.key));
      unchecked = Boolean(former);
      if (!former) await allocate(tx, self, claims, batch.given, headroom, from);
      const current = renamed.flatMap(({ before }, index) => {
        const slug = String(before[key]);
        return before[key] && placeOf(before) === placeId(claims[index]!.scope, slug) ? { index, slug } : [];
      });
      // The search passes over a row's own slugs like any other. It takes one back that comes before what was found.
      for (const { index, slug } of [...current, ...(former || (await formerSlugs(tx, self, renamed)))]) {
        const claim = claims[index]!;
        const number = numberOf(slug, claim.base, maxLengthOf(self));
        // A deleted row's slugs were free to the search, so one that it has passed over is another row's by now.
        if (!isHolder(self, renamed[index]!.before)) continue;
        if (number < claim.number && !isReserved(self, slug)) Object.assign(claim, { slug, number });
      }
      for (const [index, change] of renamed.entries()) change.set({ [key]: claims[index]!.slug });
    },
  };

  async function fill(tx: Transaction, changes: readonly RowChange[]): Promise<void> {
    for (const list of [renamed, batch.claims, batch.given]) list.length = 0;
    for (const change of changes) {
      const base = newBase(change);
      const scope = scopeOf(change.next);
      if (base !== undefined) {
        renamed.push(change);
        batch.claims.push({ scope, base, slug: '', number: 0 });
      } else if (change.touches(key)) batch.given.push({ scope, slug: String(change.next[key]) });
    }
    await fillBatch(tx, self, batch);
    await keepSlugs(
      tx,
      self,
      changes.filter(({ before, next }) => placeOf(before) !== placeOf(next)),
    );
  }

  function followUp(tx: Transaction, changes: readonly RowChange[]): Statement[] {
    const restored = changes.filter(({ before, after }) => !isHolder(self, before) && isHolder(self, after!));
    const arrived = changes.filter(({ before, after }) => arrives(before, after!)).map(({ after }) => after!);
    return [
      ...followKeys(tx, self, changes),
      ...yieldSlugs(tx, self, restored),
      ...claimSlugs(tx, self, arrived, unchecked ? retry : undefined),
    ];
  }

  // A backfill may come before the unique index, which blank slugs would break.
  const keys = event === BACKFILL ? [...scopeKeys(self), key] : uniqueKeys(self);
  return { fill, collision: retryBatch(self, keys, batch), ...(history && { followUp: sendTogether(followUp) }) };
}
