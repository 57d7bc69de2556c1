import type { SQL } from 'drizzle-orm';
import { type Decode, type Decoder, decodeWith, type RawRow, rowReader } from '../raw-rows.js';
import { isColumn } from '../tables.js';
import { type Finder, isMany, type RelationV0, type SelectionItem, type TableConfig } from './internals.js';

function decodeFor(item: SelectionItem, table: TableConfig, schema: Finder['schema']): Decode {
  const { tsKey, field, isJson, relationTableTsKey, selection } = item;
  // The field is an alias's proxy for the column, through which each call is slow.
  if (!isJson && isColumn(field)) return decodeWith(table.columns![tsKey]!);
  if (!isJson) return decodeWith((field.sql as SQL & { decoder: Decoder }).decoder);
  const read = relationalReader(selection, schema[relationTableTsKey!]!, schema);
  const many = isMany(table.relations[tsKey] as RelationV0);
  return (value) => {
    const parsed = typeof value === 'string' ? JSON.parse(value) : value;
    return many ? parsed.map(read) : parsed && read(parsed);
  };
}

/** Reads the rows of a relational query of 0.45, with their relations, into what Drizzle would give. */
export function relationalReader(
  selection: readonly SelectionItem[],
  table: TableConfig,
  schema: Finder['schema'],
): (raw: RawRow) => Record<string, unknown> {
  return rowReader(
    selection.map(({ tsKey }) => tsKey),
    selection.map((item) => decodeFor(item, table, schema)),
  );
}
