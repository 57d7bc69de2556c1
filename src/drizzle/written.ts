import { type SQL, StringChunk, sql } from 'drizzle-orm';
import { memo } from './memo.js';

export interface Writer {
  sqlToQuery(statement: SQL): { sql: string; params: unknown[] };
}

/** Turns a chunk that holds no values, such as a column, into text. 0.45 takes microseconds over each, so it is asked once. */
export function writtenBy(dialect: Writer): (chunk: object) => StringChunk {
  return memo((chunk) => new StringChunk(dialect.sqlToQuery(sql`${chunk}`).sql));
}
