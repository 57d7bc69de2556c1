import { type SQL, sql } from 'drizzle-orm';
import type {
  CreateSteps,
  CreateWrite,
  LockClaim,
  RowChange,
  Transaction,
  UpdateSteps,
  UpdateWrite,
  Values,
  Write,
} from '../../toolkit/index.js';
import {
  allOf,
  amongTexts,
  codecOf,
  invalid,
  lockTogether,
  textArray,
  uncached,
  visibleRows,
} from '../../toolkit/index.js';
import {
  commas,
  owningLink,
  type ParentLink,
  referenceIn,
  referencesOf,
  sharesRows,
  takesShared,
  tenantOf,
} from './links.js';

/** A child on its way through a write. A new row has no `before`. */
interface Arrival {
  readonly before?: Values;
  readonly next: Values;
}

interface Parent {
  /** It is live, and in the caller's tenant. */
  live: boolean;
  /** The caller's other default scopes let it through too. */
  shown: boolean;
  tenant: string | null;
}

/** The parents that the caller's tenant may name, live or not. No call locks or reads any other. */
export function ownParents(tx: Transaction, write: Write, link: ParentLink): SQL | undefined {
  const reading = { lifts: 'all', shared: takesShared(link) } as const;
  return visibleRows(write.asCaller(tx), link.parent, { withDeleted: true }, reading);
}

/** The parents that new rows name. */
export function namedParents(link: ParentLink, rows: readonly Values[]): SQL | undefined {
  const tuples = referencesOf(link, rows).map((reference): string[] => JSON.parse(reference));
  return tuples.length > 0 ? amongTexts(link.parent.columnsAt(link.to), tuples) : undefined;
}

/** The parents that the targeted rows are going to have. */
export function nextParents(
  { child, parent, from, to }: ParentLink,
  { where }: Pick<UpdateWrite, 'where'>,
  set: Values,
): SQL {
  const next = child
    .columnsAt(from)
    .map((column, index) => (from[index]! in set ? codecOf(column).toSql(set[from[index]!]) : column));
  return sql`(${commas(parent.columnsAt(to))}) in (select ${commas(next)} from ${child.table} where ${where ?? sql`true`})`;
}

/** What an update sets in the columns that refer to parents. */
export function setReferences(links: readonly ParentLink[], { set }: UpdateWrite): Values {
  return Object.fromEntries(
    links.flatMap(({ from }) => from.filter((key) => key in set).map((key) => [key, set[key]])),
  );
}

/**
 * The lock that a soft delete waits for. A shared one would let two transactions that each add a child and then update
 * the parent deadlock. A parent that cannot be soft-deleted needs none: its foreign key holds it.
 */
function claimOn(tx: Transaction, write: Write, link: ParentLink, parents: SQL | undefined): LockClaim[] {
  const { parent, child } = link;
  if (!parents || parent.live.length === 0) return [];
  // Within one table, parents are locked before the call's own rows, as counters do it.
  const name = parent.table === child.table ? 'parents' : undefined;
  return [{ table: parent.table, name, wanted: allOf(parents, ownParents(tx, write, link)) }];
}

/**
 * Reads parents by reference. It locks them too, which waits only for one that the call could not name beforehand, as
 * when the child has been moved in the meantime.
 */
async function readParents(
  tx: Transaction,
  write: Write,
  link: ParentLink,
  references: readonly string[],
  locks: boolean,
): Promise<Map<string, Parent>> {
  if (references.length === 0) return new Map();
  const { parent, to } = link;
  const matches = parent
    .columnsAt(to)
    .map((column, index) => sql`${column} = ${codecOf(column).fromText(sql.raw(`("~reference"::json ->> ${index})`))}`);
  const shown = link.inherit ? visibleRows(write.asCaller(tx), parent, {}, { lifts: write.lifts }) : undefined;
  // Row-level security keeps a shared row from a read that locks. Without soft delete, its foreign key holds it anyway.
  const weak = takesShared(link) ? '' : 'for key share';
  const lock = locks ? sql.raw(parent.live.length > 0 ? 'for no key update' : weak) : undefined;
  const row = sql`select ${allOf(...parent.live) ?? sql`true`}, ${shown ?? sql`true`}, ${tenantOf(parent) ?? sql`null`}
    from ${parent.table} where ${allOf(...matches, ownParents(tx, write, link))} ${lock}`;
  const fields = {
    reference: sql<string>`"~reference"`,
    live: sql<boolean>`live`,
    shown: sql<boolean>`shown`,
    tenant: sql<string | null>`tenant`,
  };
  const source = sql`unnest(${textArray(references)}) as "~reference", lateral (${row}) as parent(live, shown, tenant)`;
  return new Map((await uncached(tx.select(fields).from(source))).map((found) => [found.reference, found]));
}

function ownTenant({ child }: ParentLink, row: Values): string | undefined {
  const reference = child.partitionKeys.length > 0 ? referenceIn(child, child.partitionKeys, row) : undefined;
  return child.partitionKeys.length === 1 ? reference && JSON.parse(reference)[0] : reference;
}

/** Whether the link itself compares the tenants, so that a parent that it finds is the child's tenant's. */
function joinsTenants({ child, from }: ParentLink): boolean {
  return child.partitionKeys.length > 0 && child.partitionKeys.every((key) => from.includes(key));
}

/** Whether a row may be under a parent. A tenant is NULL in a shared row, and `undefined` where there is none to compare. */
function agrees(link: ParentLink, own: string | null | undefined, theirs: string | null): boolean {
  if (own === undefined || own === theirs || joinsTenants(link)) return true;
  if (own === null) return !sharesRows(link.child);
  return theirs === null && (takesShared(link) || !sharesRows(link.parent));
}

/** Throws for the first row that arrives under a parent which is missing, deleted or another tenant's. */
async function enforce(
  tx: Transaction,
  write: Write,
  links: readonly ParentLink[],
  rows: readonly Arrival[],
): Promise<void> {
  const { child } = links[0]!;
  const owning = owningLink(child);
  const owners = new Map<Arrival, string | null | undefined>();
  const tenantIn = (row: Arrival): string | null | undefined =>
    owning ? owners.get(row) : (ownTenant(links[0]!, row.next) ?? (sharesRows(child) ? null : undefined));

  /** A row keeps the tenant that it has inherited, so its old parent decides. */
  async function readOwners(link: ParentLink, known: ReadonlyMap<string, Parent>): Promise<void> {
    const origins = rows.map(({ before, next }) => before ?? next);
    const unread = referencesOf(link, origins).filter((reference) => !known.has(reference));
    const former = await readParents(tx, write, link, unread, false);
    for (const [index, row] of rows.entries()) {
      const reference = referenceIn(child, link.from, origins[index]!)!;
      owners.set(row, (known.get(reference) ?? former.get(reference))?.tenant);
    }
  }

  const first = links.find(({ key }) => key === owning?.key);
  // A tree checks its own link alone. On a scoped database it finds no other tenant's parent in the first place.
  if (owning && !first && !write.scoped) await readOwners(owning, new Map());

  for (const link of first ? new Set([first, ...links]) : links) {
    const { key, from, parent, to } = link;
    const referenceOf = (row: Values | undefined): string | undefined => row && referenceIn(child, from, row);
    const moves = ({ before, next }: Arrival): boolean =>
      !before || referenceOf(before) !== referenceOf(next) || ownTenant(link, before) !== ownTenant(link, next);
    const arrives = (row: Arrival): boolean => moves(row) || (child.isLive(row.next) && !child.isLive(row.before!));
    const arriving = rows.filter(arrives);
    const nexts = arriving.map(({ next }) => next);
    const parents = await readParents(tx, write, link, referencesOf(link, nexts), true);
    if (link === first) await readOwners(link, parents);
    // In a tree, the parent may be a row of this same write.
    for (const row of parent.table === child.table ? rows : []) {
      const reference = referenceIn(parent, to, row.next);
      const tenant = tenantIn(row) ?? null;
      if (reference) parents.set(reference, { live: parent.isLive(row.next), shown: true, tenant });
    }

    for (const row of arriving) {
      if ((row.next[key] ?? null) === null) {
        // A scoped database would not show the row again.
        if (link.inherit && write.scoped) throw invalid(key, 'is required');
        continue;
      }
      const found = parents.get(referenceOf(row.next)!);
      if (!found?.live || !agrees(link, tenantIn(row), found.tenant) || (moves(row) && !found.shown))
        throw invalid(key, 'does not exist');
    }
  }
}

export function createSteps(links: readonly ParentLink[], write: CreateWrite): CreateSteps {
  const { values } = write;
  return {
    reads: [...links, owningLink(links[0]!.child)].flatMap((link) => link?.from ?? []),
    lockRelated: lockTogether((tx) => links.flatMap((link) => claimOn(tx, write, link, namedParents(link, values)))),
    fill: (tx) =>
      enforce(
        tx,
        write,
        links,
        values.map((next) => ({ next })),
      ),
  };
}

/** The steps of an update that may move rows or bring them back. Any other has none, and stays one statement. */
export function updateSteps(links: readonly ParentLink[], write: UpdateWrite): UpdateSteps | undefined {
  const { liveKeys, partitionKeys } = links[0]!.child;
  const revives = write.event !== 'softDelete' && write.touches(...liveKeys);
  const touched = links.filter(({ from }) => write.touches(...from, ...partitionKeys) || revives);
  if (touched.length === 0) return undefined;
  const set = setReferences(links, write);
  const varies = write.varies(...links.flatMap(({ from }) => from), ...partitionKeys, ...(revives ? liveKeys : []));
  return {
    lockRelated: lockTogether((tx) =>
      touched.flatMap((link) => claimOn(tx, write, link, nextParents(link, write, set))),
    ),
    // A value that an earlier step gives row by row is not there before `fill`.
    [varies ? 'fill' : 'check']: (tx: Transaction, changes: readonly RowChange[]) => enforce(tx, write, links, changes),
  };
}
