import { type SQL, sql } from 'drizzle-orm';
import { codecOf, locksOf, type Transaction, uncached } from '../../toolkit/index.js';
import { candidate, isReserved } from './candidates.js';
import { isFormerSlug, slugTaken } from './history.js';
import { isUnique, maxLengthOf, type Slugged, slugLocks } from './options.js';
import { listPlaces, type Place, type PlaceList, placeId } from './places.js';
import { freeNumber, isTaken, LOCK_BUDGET, tryLock } from './search.js';

const PLACES_PER_STATEMENT = 200_000;

/** The places for which the condition holds. */
async function filterPlaces<TPlace extends Place>(
  tx: Transaction,
  self: Slugged,
  places: readonly TPlace[],
  condition: (list: PlaceList) => SQL,
): Promise<TPlace[]> {
  const found: TPlace[] = [];
  for (let start = 0; start < places.length; start += PLACES_PER_STATEMENT) {
    const list = listPlaces(self, places.slice(start, start + PLACES_PER_STATEMENT));
    const rows = await uncached(tx.select({ index: list.index }).from(list.from).where(condition(list)));
    for (const { index } of rows) found.push(places[start + index]!);
  }
  return found;
}

/**
 * An expression that waits for the other batches of these places' tenants that have no lock on each slug. Such batches
 * take turns, or two of them could wait for each other's rows.
 */
function takeTurn(self: Slugged, places: readonly Place[]): SQL<string> {
  const { model } = self;
  const columns = isUnique(self, 'global') ? [] : model.columnsAt(model.partitionKeys);
  const locks = locksOf({ model, purpose: 'slug batch', purposeOfAll: 'slug batch', columns });
  return locks.lockPartitions(locks.given(places.map(({ scope }) => scope.slice(0, columns.length))));
}

/** Locks the places that are free, and gives the others. `first` is evaluated before any of them. */
function lockPlaces<TPlace extends Place>(
  tx: Transaction,
  self: Slugged,
  places: readonly TPlace[],
  first?: SQL,
): Promise<TPlace[]> {
  return filterPlaces(
    tx,
    self,
    places,
    ({ scope, slug }) =>
      sql`case ${first && sql`when ${first} is null then true `}when ${isTaken(self, scope, slug, { probe: true })} then true else not ${tryLock(self, scope, slug)} end`,
  );
}

/** Locks the slugs that the caller gave. Slugs that are being made elsewhere then pass over them instead of waiting. */
export async function lockGiven(
  tx: Transaction,
  self: Slugged,
  claims: readonly Claim[],
  given: readonly Place[],
): Promise<void> {
  if (claims.length + given.length <= LOCK_BUDGET) await lockPlaces(tx, self, given);
}

function takenPlaces<TPlace extends Place>(
  tx: Transaction,
  self: Slugged,
  places: readonly TPlace[],
): Promise<TPlace[]> {
  return filterPlaces(tx, self, places, ({ scope, slug }) => isTaken(self, scope, slug, { probe: false }));
}

/** One row's request: `slug` is its current try, which is the candidate `number` of `base`. */
export interface Claim extends Place {
  readonly base: string;
  number: number;
}

/** The claims that ask for one base in one scope have this in common. */
function familyOf({ scope, base }: Claim): string {
  return placeId(scope, base);
}

/** One call's search for free slugs. */
class Allocation {
  /** The places that this call has handed out or tried. */
  private readonly used: Set<string>;
  /** By family, the number to try next, where that is not 1. */
  private readonly next = new Map<string, number>();
  /** The places that `skipTaken` has locked already. */
  private readonly locked = new Set<string>();
  private readonly maxLength: number;

  constructor(
    private readonly tx: Transaction,
    private readonly self: Slugged,
    private readonly locks: boolean,
    given: readonly Place[],
    private readonly from: number,
  ) {
    this.used = new Set(given.map(({ scope, slug }) => placeId(scope, slug)));
    this.maxLength = maxLengthOf(self);
  }

  propose(claim: Claim): void {
    const family = familyOf(claim);
    claim.number = (this.next.get(family) ?? this.from) - 1;
    do {
      if (++claim.number >= 10 ** this.maxLength) throw slugTaken(this.self);
      claim.slug = candidate(claim.base, claim.number, this.maxLength);
    } while (this.used.has(placeId(claim.scope, claim.slug)) || isReserved(this.self, claim.slug));
    this.used.add(placeId(claim.scope, claim.slug));
    if (claim.number > 1) this.next.set(family, claim.number + 1);
  }

  /** The claims whose slugs cannot be had. */
  async refused(claims: readonly Claim[]): Promise<Set<Claim>> {
    const unlocked = this.locks ? claims.filter(({ scope, slug }) => !this.locked.has(placeId(scope, slug))) : [];
    const { share, tryPermit } = slugLocks(this.self).budget;
    // Without a permit most of these slugs will get no lock, so the batch takes its turn like a larger one.
    const permitOrTurn =
      unlocked.length > share
        ? sql`(select case when ${sql.raw(tryPermit)} then '' else ${takeTurn(this.self, unlocked)} end)`
        : undefined;
    const lost = new Set(await lockPlaces(this.tx, this.self, unlocked, permitOrTurn));
    // A statement of its own: the one that took the locks saw the table as it was before them.
    const left = claims.filter((claim) => !lost.has(claim));
    for (const claim of await takenPlaces(this.tx, this.self, left)) lost.add(claim);
    return lost;
  }

  /** Moves these families past their siblings in the table. */
  async skipTaken(families: ReadonlyMap<string, Claim>, headroom: number): Promise<void> {
    const { tx, self, next } = this;
    const entries = [...families];
    const places = entries.map(([, { scope, base }]) => ({ scope, slug: base }));
    const list = listPlaces(
      self,
      places,
      entries.map(([family]) => next.get(family) ?? 2),
    );
    const number = freeNumber(self, list, this.locks);
    for (const found of await uncached(tx.select({ index: list.index, number }).from(list.from))) {
      const [family, { scope, base }] = entries[found.index]!;
      next.set(family, found.number + headroom);
      if (this.locks) this.locked.add(placeId(scope, candidate(base, found.number, this.maxLength)));
    }
  }
}

/** A family's later tries have higher numbers, whichever rows they were for. This hands them out in the rows' order. */
function putInOrder(claims: readonly Claim[], families: Iterable<string>): void {
  const members = new Map(Array.from(families, (family): [string, Claim[]] => [family, []]));
  if (members.size > 0) for (const claim of claims) members.get(familyOf(claim))?.push(claim);
  for (const family of members.values()) {
    const sorted = family.map(({ slug, number }) => ({ slug, number })).sort((a, b) => a.number - b.number);
    for (const [index, claim] of family.entries()) Object.assign(claim, sorted[index]);
  }
}

/** After a collision: gives one spelling to scopes that the database counts as equal, such as "A" and "a" may be. */
async function unifyScopes(tx: Transaction, self: Slugged, claims: readonly Claim[]): Promise<void> {
  if (new Set(claims.map(({ scope }) => JSON.stringify(scope))).size < 2) return;
  const locks = slugLocks(self);
  const scopes = locks.keyed(locks.given(claims.map(({ scope }) => scope)));
  const fields = { spelling: sql<string>`note`, first: sql<string>`min(note) over (partition by key)` };
  const found = await uncached(tx.select(fields).from(scopes));
  const same = new Map(found.map(({ spelling, first }) => [spelling, JSON.parse(first)]));
  for (const claim of claims) claim.scope = same.get(JSON.stringify(claim.scope));
}

/**
 * Gives each claim a free slug other than the `given` ones, in a few statements however many claims there are.
 * With `headroom`, a base that is taken leaves that many numbers to whoever else is using it. No candidate comes
 * before the number `from`.
 */
export async function allocate(
  tx: Transaction,
  self: Slugged,
  claims: readonly Claim[],
  given: readonly Place[],
  headroom: number,
  from: number,
): Promise<void> {
  const locks = claims.length <= LOCK_BUDGET;
  if (!locks) await tx.execute(sql`select ${takeTurn(self, claims)}`);
  if (claims[0]?.slug) await unifyScopes(tx, self, claims);
  const allocation = new Allocation(tx, self, locks, given, from);
  let retried: ReadonlyMap<string, Claim> | undefined;
  for (let open = claims; ; ) {
    for (const claim of open) allocation.propose(claim);
    const lost = await allocation.refused(open);
    if (lost.size === 0) break;
    const families = new Map(Array.from(lost, (claim) => [familyOf(claim), claim]));
    const gap = retried ? 0 : headroom;
    await allocation.skipTaken(families, gap);
    open = open.filter((claim) => (gap > 0 ? families.has(familyOf(claim)) : lost.has(claim)));
    retried ??= families;
  }
  putInOrder(claims, retried?.keys() ?? []);
}

/**
 * `allocate` and `formerSlugs` in one statement, for one row of a table with history. It takes no second look under the
 * lock, so the write has to be able to start again. It gives `undefined` where the slugs have run out.
 */
export async function allocateOne(
  tx: Transaction,
  self: Slugged,
  claim: Claim,
  key: readonly string[],
): Promise<{ index: number; slug: string }[] | undefined> {
  const history = self.options.history!;
  const list = listPlaces(self, [{ scope: claim.scope, slug: claim.base }], [1]);
  const own = isFormerSlug(self, history, list.scope, sql`${codecOf(history.rowKey).toText(key)}::text`);
  const slugs = sql`array(select ${history.slug} from ${history} where ${own})`;
  const fields = { number: freeNumber(self, list, true), former: sql<string>`to_json(${slugs})::text` };
  const { number, former } = (await uncached(tx.select(fields).from(list.from)))[0]!;
  if (number >= 10 ** maxLengthOf(self)) return undefined;
  Object.assign(claim, { number, slug: candidate(claim.base, number, maxLengthOf(self)) });
  return JSON.parse(former).map((slug: string) => ({ index: 0, slug }));
}
