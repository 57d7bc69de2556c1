import type { Placeholder, SQL, SQLWrapper } from 'drizzle-orm';
import type { PgInsertValue, PgQueryResultHKT, PgTable, PgTransactionConfig, QueryBuilder } from 'drizzle-orm/pg-core';
import type { Database } from '../../drizzle/database.js';
import type { InsertOf, ResultKindOf } from '../../drizzle/routing/types.js';
import type { TransactionOf } from '../transaction/transaction.js';
import type { FilledKeys } from '../types.js';
import type { NewRow } from '../values/values.js';

type OrSql<TRow> = { [K in keyof TRow]: TRow[K] | SQL | Placeholder };

/** `db.insert(table)`, where what a concern fills is optional. */
export interface ManagedInsert<TTable extends PgTable, TResult extends PgQueryResultHKT> {
  values(rows: OrSql<NewRow<TTable>> | OrSql<NewRow<TTable>>[]): InsertOf<TTable, TResult>;
  select(query: SQLWrapper | ((builder: QueryBuilder) => SQLWrapper)): InsertOf<TTable, TResult>;
  overridingSystemValue(): {
    values(rows: PgInsertValue<TTable, true> | PgInsertValue<TTable, true>[]): InsertOf<TTable, TResult>;
  };
}

/** The overloads that come before the database's own. A table with nothing to fill passes on to those. */
export interface ManagedMethods<TDatabase extends Database> {
  insert<TTable extends PgTable>(
    table: TTable & ([FilledKeys<TTable>] extends [never] ? never : unknown),
  ): ManagedInsert<TTable, ResultKindOf<TDatabase>>;
  transaction<T>(
    run: (tx: Managed<Extract<TransactionOf<TDatabase>, Database>>) => Promise<T>,
    config?: PgTransactionConfig,
  ): Promise<T>;
}

/** What `managed(db)` gives. It can be passed wherever `db` can. */
export type Managed<TDatabase extends Database> = ManagedMethods<TDatabase> & TDatabase;
