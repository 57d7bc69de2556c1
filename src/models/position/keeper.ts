import { asc, desc, type SQL } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import type { Change, Concern, ConcernDefinition, Roles, Transaction, Values } from '../../toolkit/index.js';
import { ConfigError, defineConcern, modelOf } from '../../toolkit/index.js';
import { type List, type Listing, listingOf, type OrderedTable, type OrderOptions, orderOf } from './list.js';
import type { Held } from './lock.js';
import { LIST_EVENTS } from './steps.js';

/** A row whose list is locked. `is` picks it by its key, and `where` also asks that it is still there to be moved. */
export interface Spot {
  readonly list: List;
  readonly is: SQL;
  readonly where: SQL;
  /** Its position or rank before any wait for the lock, so only a guess at the present one. */
  readonly seen: string | null;
}

/** Towards lower or higher stored values, whatever the list's direction. */
export type Side = -1 | 1;

export type Destination =
  | { kind: 'step'; side: Side }
  | { kind: 'end'; side: Side }
  | { kind: 'beside'; side: Side; anchor: Spot }
  | { kind: 'position'; position: number };

/** One row's move, with the lists that it leaves and enters locked. */
export interface Move {
  readonly tx: Transaction;
  readonly listing: Listing;
  readonly held: Held;
  readonly row: Spot;
  readonly list: List;
  readonly destination: Destination;
  /** A before-hook runs ahead of the write, and may change the list. */
  readonly hooked: boolean;
  /** Starts the call again. It is for a row that has left its list during the wait, and only before any hook. */
  retry(): never;
  /** Gives the row this value and its new scope, through the pipeline. */
  apply(value: unknown, change?: Pick<Change, 'where' | 'write' | 'steps'>): Promise<Values[]>;
}

/** The move for a second look at its list. The row is locked by then, and the caller's condition may no longer hold. */
export function pinned(move: Move): Move {
  return { ...move, row: { ...move.row, where: move.row.is } };
}

/** What positions and ranks do differently. Verbs find it on the table, so a bundle holds only the kinds in use. */
export interface Keeper {
  /** The column as it sorts. */
  sortable(column: PgColumn): PgColumn | SQL;
  /** Gives the row if it has moved. */
  move(move: Move): Promise<Values[]>;
  /** A value that no row has, where a row can wait while another takes its place under a unique index. */
  aside(listing: Listing): SQL;
  /** Whether a list is broken, as an aggregate over its live rows. */
  isBroken(listing: Listing): SQL;
  /** Makes locked lists whole, and keeps their order. */
  repair(tx: Transaction, listing: Listing, held: Held, lists: readonly List[]): Promise<void>;
}

export function keeperOf({ definition }: { definition: ConcernDefinition }): Keeper | undefined {
  return definition.provides?.listKeeper as Keeper | undefined;
}

/** `defineConcern`, with what positions and ranks have in common. */
export function defineListConcern<TRoles extends Roles, TOptions extends OrderOptions>(
  keeper: Keeper,
  definition: ConcernDefinition<string, TRoles, TOptions>,
): Concern<TRoles, TOptions> {
  const shared: Partial<ConcernDefinition<string, TRoles, TOptions>> = {
    provides: { listKeeper: keeper },
    events: LIST_EVENTS,
    leavesBlank: ({ managed }) => managed === false,
    references: ({ scope }) => ({ scope }),
    // A place in a list tells nothing of the list's scope.
    erasure: { sources: () => [] },
    order: (self) => orderOf(self, keeper.sortable),
    copy(self) {
      const { key, column, addsAtTop, descending } = listingOf(self);
      if (self.options.managed === false) return { keep: [key] };
      // Copies join their lists as new rows do, so where each new row gets the lowest value, the highest goes first.
      return { order: [(addsAtTop && !descending ? desc : asc)(keeper.sortable(column))] };
    },
  };
  function check(options: TOptions, refuse: (problem: string) => never): void {
    const { scope, addAt } = options;
    if ([scope ?? []].flat().some((key) => typeof key !== 'string')) refuse('scope must be a key or keys.');
    if (addAt !== 'top' && addAt !== 'bottom') refuse('addAt must be "top" or "bottom".');
    definition.check?.(options, refuse);
  }
  return defineConcern({ ...shared, ...definition, check });
}

/** The lists of a table whose positions or ranks this library keeps. */
export function keptLists(table: PgTable): { listing: Listing; keeper: Keeper } {
  const model = modelOf(table);
  const self = model.concerns.find(keeperOf);
  if (!self) throw new ConfigError(`${model.name} has no positionColumn() or rankColumn(). Add one of them.`);
  if ((self.options as OrderOptions).managed === false)
    self.refuse('({ managed: false }) gives the order alone. Remove that option.');
  return { listing: listingOf(self as OrderedTable), keeper: keeperOf(self)! };
}
