import type { SQL, StringChunk } from 'drizzle-orm';
import type { PgColumn, PgTable } from 'drizzle-orm/pg-core';
import { kindOfChunk } from './scoping/chunks.js';
import { contentOf } from './sql.js';
import { isColumnOf } from './tables.js';

/**
 * A text that is the same for two lists only if they hold the same columns of the table, with the same SQL between them.
 * A list that holds anything else, such as a value or another table's column, has none.
 */
export function outlineOf(chunks: readonly unknown[], table: PgTable): string | undefined {
  let outline = '';
  for (const chunk of chunks) {
    const part = partOf(chunk, table);
    if (part === undefined) return undefined;
    // No statement can hold a NUL, so it is safe as a separator.
    outline += `${part}\0`;
  }
  return `${chunks.length}\0${outline}`;
}

function partOf(chunk: unknown, table: PgTable): string | undefined {
  switch (kindOfChunk(chunk)) {
    case 'column':
      return isColumnOf(chunk as PgColumn, table) ? `column\0${(chunk as PgColumn).name}` : undefined;
    case 'text':
      return `text\0${contentOf(chunk as StringChunk)}`;
    case 'sql':
      return outlineOf((chunk as SQL).queryChunks, table);
    default:
      return undefined;
  }
}
