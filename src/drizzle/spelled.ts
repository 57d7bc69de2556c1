import { Column, type SQL, Table } from 'drizzle-orm';
import { memo } from './memo.js';
import { spliced } from './sql.js';
import { type Writer, writtenBy } from './written.js';

/** For a dialect: one that writes each column and table only once, and a statement as a single level of chunks. */
const spelling = /* @__PURE__ */ memo((base: Writer): Writer => {
  const written = writtenBy(base);
  const spell = (chunk: unknown): unknown =>
    chunk instanceof Column || chunk instanceof Table ? written(chunk) : chunk;
  return Object.assign(Object.create(base), {
    sqlToQuery: (statement: SQL) => base.sqlToQuery(spliced([''], [statement], spell)),
  });
});

/** The same query, whose text 0.45 makes in half the time. Not for a scoped database, which has to see the tables. */
export function spelledQuickly<TQuery extends object>(query: TQuery): TQuery {
  const builder = query as TQuery & { dialect: Writer };
  builder.dialect = spelling(builder.dialect);
  return query;
}
