/** The database that the examples in the docs take for granted. */
declare const db: import('drizzle-orm/postgres-js').PostgresJsDatabase;
