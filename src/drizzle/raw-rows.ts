import type { SQL } from 'drizzle-orm';

// For Drizzle 0.45, which works out each field's decoder again for each row. 1.0 does that once for a statement.

/** A row as the driver gives it. */
export type RawRow = readonly unknown[];

export type Decode = (value: unknown) => unknown;

export interface Decoder {
  mapFromDriverValue(value: unknown): unknown;
}

interface Prepared {
  execute(placeholders: undefined, authToken: unknown): Promise<RawRow[]>;
}

/** A select or a relational query. */
interface Connected {
  session: { prepareQuery(...args: unknown[]): Prepared };
  dialect: { sqlToQuery(statement: SQL): unknown };
  usedTables?: Set<string>;
  cacheConfig?: object;
  authToken?: unknown;
}

/** Runs a statement on a query's connection, in its scope and with its caching, and leaves the rows undecoded. */
export function rawRows(query: object, statement: SQL): Promise<RawRow[]> {
  const { session, dialect, usedTables, cacheConfig, authToken } = query as Connected;
  const metadata = usedTables && { type: 'select', tables: [...usedTables] };
  // A cache tag is the key of the query's own result.
  const caching = cacheConfig && { ...cacheConfig, tag: undefined };
  const asTheyAre = (rows: RawRow[]): RawRow[] => rows;
  return session
    .prepareQuery(dialect.sqlToQuery(statement), undefined, undefined, true, asTheyAre, metadata, caching)
    .execute(undefined, authToken);
}

export function decodeWith(decoder: Decoder): Decode {
  return (value) => decoder.mapFromDriverValue(value);
}

/** Makes objects of raw rows. Each name has the decoder at its own index. NULL stays `null`. */
export function rowReader(
  names: readonly string[],
  decodes: readonly Decode[],
): (raw: RawRow) => Record<string, unknown> {
  return (raw) => {
    const row: Record<string, unknown> = {};
    for (let at = 0; at < names.length; at++) row[names[at]!] = raw[at] === null ? null : decodes[at]!(raw[at]);
    return row;
  };
}
