import type {
  Collision,
  CreateSteps,
  CreateWrite,
  RowChange,
  Transaction,
  UpdateSteps,
  UpdateWrite,
  Values,
} from '../../toolkit/index.js';
import { isBlank, requireUnique } from '../../toolkit/index.js';
import { allocate, type Claim, lockGiven } from './allocate.js';
import { baseOf, isReserved, numberOf, randomBase } from './candidates.js';
import { claimSlugs, followKeys, formerSlugs, keepSlugs, primaryKeyOf } from './history.js';
import { maxLengthOf, type Slugged, scopeKeys, slugLocks, sourceKeys } from './options.js';
import { type Place, placeId, scopeOfRow, scopeReader } from './places.js';
import { freeSlug } from './search.js';

export const BACKFILL = 'backfillSlugs';

export function uniqueKeys(self: Slugged): readonly string[] {
  return requireUnique(self, [...scopeKeys(self), self.keys.slug]);
}

/** A write's slugs: those to make, and those that the caller gave. */
interface Batch {
  claims: Claim[];
  given: Place[];
  /** Gives the claims free slugs and puts these into their rows. */
  assign(tx: Transaction, headroom: number): Promise<void>;
}

async function fillBatch(tx: Transaction, self: Slugged, batch: Batch): Promise<void> {
  await lockGiven(tx, self, batch.claims, batch.given);
  await batch.assign(tx, 0);
}

function retryBatch<TRow>(self: Slugged, keys: readonly string[], batch: Batch): Collision<TRow> {
  return {
    keys,
    async resolve(tx, _, attempt) {
      const { claims, given } = batch;
      if (claims.length === 0) return false;
      const tried = claims.map(({ slug }) => slug);
      // A batch without locks can lose to a stream of single rows again and again, so it moves out of their way.
      await batch.assign(tx, attempt < 3 ? 0 : 4 ** Math.min(attempt, 8));
      if (claims.some(({ slug }, index) => slug !== tried[index])) return true;
      if (given.length > 0) return false;
      await slugLocks(self).requireCurrentSnapshot(tx);
      return true;
    },
  };
}

function createOne(self: Slugged, row: Values): CreateSteps {
  const key = self.keys.slug;
  const made = isBlank(row[key]);
  const search = (): Values => ({
    [key]: freeSlug(self, scopeOfRow(self, row), baseOf(self, row) || randomBase(self)),
  });
  return {
    ...(made && { assign: search }),
    collision: {
      keys: uniqueKeys(self),
      resolve() {
        if (made) Object.assign(row, search());
        return made;
      },
    },
  };
}

export function createSteps(self: Slugged, { values }: CreateWrite): CreateSteps {
  const { history } = self.options;
  if (values.length === 1 && !history) return createOne(self, values[0]!);
  const key = self.keys.slug;
  const blank = values.filter((row) => isBlank(row[key]));
  const batch: Batch = {
    claims: [],
    given: [],
    async assign(tx, headroom) {
      await allocate(tx, self, batch.claims, batch.given, headroom);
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
    ...(history && { followUp: (tx, rows) => claimSlugs(tx, self, rows) }),
  };
}

export function updateSteps(self: Slugged, { touches, event }: UpdateWrite): UpdateSteps | undefined {
  const { regenerate, history } = self.options;
  const key = self.keys.slug;
  const watched = [
    key,
    ...scopeKeys(self),
    ...(regenerate ? sourceKeys(self.options) : []),
    ...(history ? primaryKeyOf(self) : []),
  ];
  if (!touches(...watched)) return undefined;

  const scopeOf = scopeReader(self);
  const placeOf = (row: Values): string => placeId(scopeOf(row), String(row[key]));
  const renamed: RowChange[] = [];

  /** The base of the row's new slug, or `undefined` where it needs none. */
  function newBase(change: RowChange): string | undefined {
    const { before, next } = change;
    if (isBlank(next[key])) return baseOf(self, next) || randomBase(self);
    if (change.touches(key)) return undefined;
    const base = regenerate ? baseOf(self, next) : undefined;
    if (regenerate && base !== baseOf(self, before)) return base || randomBase(self);
    // In another scope a row asks for the slug that it has.
    return placeOf(next) === placeOf(before) ? undefined : String(before[key]);
  }

  const batch: Batch = {
    claims: [],
    given: [],
    async assign(tx, headroom) {
      const { claims } = batch;
      await allocate(tx, self, claims, batch.given, headroom);
      const current = renamed.flatMap(({ before }, index) => {
        const slug = String(before[key]);
        return before[key] && placeOf(before) === placeId(claims[index]!.scope, slug) ? { index, slug } : [];
      });
      // The search passes over a row's own slugs like any other. It takes one back that comes before what was found.
      for (const { index, slug } of [...current, ...(await formerSlugs(tx, self, renamed))]) {
        const claim = claims[index]!;
        const number = numberOf(slug, claim.base, maxLengthOf(self));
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

  async function followUp(tx: Transaction, changes: readonly RowChange[]): Promise<void> {
    await followKeys(tx, self, changes);
    await claimSlugs(
      tx,
      self,
      changes.filter(({ before, after }) => placeOf(before) !== placeOf(after!)).map(({ after }) => after!),
    );
  }

  // A backfill may come before the unique index, which blank slugs would break.
  const keys = event === BACKFILL ? [...scopeKeys(self), key] : uniqueKeys(self);
  return { fill, collision: retryBatch(self, keys, batch), ...(history && { followUp }) };
}
