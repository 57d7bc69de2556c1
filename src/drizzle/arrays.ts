import type { PgColumn } from 'drizzle-orm/pg-core';
import { configOf } from './builders.js';

/** A column that describes one element of an array column. 0.45 keeps one; 1.0 counts dimensions on the column itself. */
export function elementOf(column: PgColumn): PgColumn {
  const config = configOf(column);
  const { baseColumn } = column as { baseColumn?: PgColumn };
  const dimensions = (config.dimensions ?? 1) - 1;
  return baseColumn ?? Object.create(column, { config: { value: { ...config, dimensions } } });
}
