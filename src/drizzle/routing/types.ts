import type * as pg from 'drizzle-orm/pg-core';
import type { Database } from '../database.js';

// The insert that can be awaited is `PgInsertBase` in 0.45, and `PgAsyncInsertBase` in 1.0.
declare const Insert: typeof pg extends { PgAsyncInsertBase: infer TClass } ? TClass : typeof pg.PgInsertBase;

/** What `db.insert(table).values(...)` gives. */
export type InsertOf<TTable extends pg.PgTable, TResult extends pg.PgQueryResultHKT> = InstanceType<
  typeof Insert<TTable, TResult>
>;

/** How the types of a database know its driver's results. */
export type ResultKindOf<TDatabase extends Database> =
  ReturnType<TDatabase['delete']> extends { _: { queryResult: infer TResult extends pg.PgQueryResultHKT } }
    ? TResult
    : pg.PgQueryResultHKT;
