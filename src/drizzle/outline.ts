import { getTableName, type SQL, type StringChunk } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { kindOfChunk } from './scoping/chunks.js';
import { contentOf } from './sql.js';
import { tableOf } from './tables.js';

/**
 * A text that is the same for two lists only if they name the same columns, with the same SQL between them. Columns go
 * by name, since an alias makes new objects for them each time. A list that holds anything else, such as a value, has none.
 */
export function outlineOf(chunks: readonly unknown[]): string | undefined {
  let outline = '';
  for (const chunk of chunks) {
    const part = partOf(chunk);
    if (part === undefined) return undefined;
    // No statement can hold a NUL, so it is safe as a separator.
    outline += `${part}\0`;
  }
  return `${chunks.length}\0${outline}`;
}

function partOf(chunk: unknown): string | undefined {
  switch (kindOfChunk(chunk)) {
    case 'column':
      return `column\0${getTableName(tableOf(chunk as PgColumn))}\0${(chunk as PgColumn).name}`;
    case 'text':
      return `text\0${contentOf(chunk as StringChunk)}`;
    case 'sql':
      return outlineOf((chunk as SQL).queryChunks);
    default:
      return undefined;
  }
}
