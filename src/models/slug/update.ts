import type { RowChange, Statement, Transaction, UpdateSteps, UpdateWrite, Values } from '../../toolkit/index.js';
import { isBlank, sendTogether } from '../../toolkit/index.js';
import { allocate, allocateOne } from './allocate.js';
import { baseOf, hasChosenSlug, isReserved, numberOf, randomBase } from './candidates.js';
import { claimSlugs, followKeys, formerSlugs, keepSlugs, primaryKeyOf, yieldSlugs } from './history.js';
import { isHolder, isUnique, maxLengthOf, type Slugged, scopeKeys, sourceKeys } from './options.js';
import { placeId, scopeReader } from './places.js';
import { BACKFILL, type Batch, fillBatch, retryBatch, uniqueKeys } from './steps.js';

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
