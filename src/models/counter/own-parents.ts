import { sql } from 'drizzle-orm';
import type { Link, Transaction, Values, Write } from '../../toolkit/index.js';
import { allOf, amongTexts, codecOf, ScopeError, uncached, visibleRows } from '../../toolkit/index.js';
import type { Counter } from './steps.js';

type Versions = readonly [before: Values | undefined, after: Values | undefined];

/**
 * Whether a child may name a parent that is not its tenant's. A link cannot hold the tenant where rows are shared, or
 * where the tenant is inherited. In the second case, `withParent` on the same key rules that out.
 */
function crossesTenants({ parent, child, from }: Counter): boolean {
  const concerns = [...parent.concerns, ...child.concerns];
  const isChecked = child.concerns.some((self) => {
    const link = (self.definition.provides?.parentLink as ((self: object) => Link) | undefined)?.(self);
    return String(link?.from) === String(from);
  });
  return concerns.some(
    (self) => self.definition.shares?.(self) || (self.definition.provides?.inheritedTenant && !isChecked),
  );
}

/** The keys of the parents that gain or lose one of these children. */
function changedParents({ child, from, filter }: Counter, rows: readonly Versions[]): (string | null)[][] {
  const textAt = (key: string, row: Values | undefined): unknown => codecOf(child.columns[key]!).toText(row?.[key]);
  const parentOf = (row: Values | undefined): (string | null)[][] =>
    row && child.isLive(row) ? [from.map((key) => codecOf(child.columns[key]!).toText(row[key]) ?? null)] : [];
  return rows.flatMap((versions) => {
    const [before, after] = versions.map(parentOf);
    const mayFlip = filter?.keys.some((key) => textAt(key, versions[0]) !== textAt(key, versions[1]));
    return JSON.stringify(before) === JSON.stringify(after) && !mayFlip ? [] : [...before!, ...after!];
  });
}

async function requireOwn(tx: Transaction, counter: Counter, write: Write, rows: readonly Versions[]): Promise<void> {
  const { parent, key, to } = counter;
  const tuples = changedParents(counter, rows);
  const own = visibleRows(write.asCaller(tx), parent, { withDeleted: true }, { lifts: 'all' });
  if (!own || tuples.length === 0) return;
  const foreign = allOf(amongTexts(parent.columnsAt(to), tuples), sql`(${own}) is not true`);
  const found = await uncached(tx.select({ one: sql`1` }).from(parent.table).where(foreign).limit(1));
  if (found.length === 0) return;
  throw new ScopeError(
    `${parent.name}: this would change ${key} in a row that is not this tenant's. Use unscoped(db).`,
  );
}

/** The same steps, which refuse a scoped write that would change the count of a shared row or another tenant's. */
export function keepingToOwnParents<
  TRow,
  TSteps extends { followUp?(tx: Transaction, rows: readonly TRow[]): Promise<unknown> },
>(steps: TSteps, counters: readonly Counter[], write: Write, versionsOf: (row: TRow) => Versions): TSteps {
  const crossing = write.scoped ? counters.filter(crossesTenants) : [];
  if (crossing.length === 0) return steps;
  async function followUp(tx: Transaction, rows: readonly TRow[]): Promise<unknown> {
    for (const counter of crossing) await requireOwn(tx, counter, write, rows.map(versionsOf));
    return steps.followUp?.(tx, rows);
  }
  return { ...steps, followUp };
}
