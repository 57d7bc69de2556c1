import { type SQL, sql } from 'drizzle-orm';
import { commas } from './fragments.js';
import { groupBy, holdsTexts, type List, type Listing } from './list.js';

type FieldType = 'text' | 'bigint' | 'boolean' | 'bigint[]';

/** Lists as a table to select from or to join, so that one statement serves any number of them. */
export interface ListTable<TItem, TField extends string> {
  readonly items: readonly TItem[];
  readonly from: SQL;
  /** A row of the listed table is in the list at hand. */
  readonly member: SQL;
  /** The fields of the list at hand. `index` is its place in `items`. */
  readonly field: Readonly<Record<TField | 'index', SQL>>;
}

/** One table for each pattern of NULLs in the scopes, since only `=` and `is null` use an index. */
export function listTables<TItem extends { list: List }, TField extends string = never>(
  { scope }: Listing,
  all: readonly TItem[],
  types = {} as Record<TField & keyof TItem, FieldType>,
): ListTable<TItem, TField>[] {
  const parts = Object.fromEntries(scope.map((_, index) => [index, 'text']));
  const fields = Object.entries<string>({ ...parts, ...types, index: 'bigint' });
  const field = Object.fromEntries(fields.map(([name]) => [name, sql.raw(`"~list"."~${name}"`)]));
  return [...groupBy(all, ({ list }) => list.map((text) => text === null).join()).values()].map((items) => {
    const records = items.map((item, index) => {
      const values: Record<string, unknown> = { ...item.list, ...item, index };
      return Object.fromEntries(fields.map(([name]) => [`~${name}`, values[name]]));
    });
    const texts = items[0]!.list.map((text, index) => (text === null ? null : field[index]!));
    return { items, from: tableOf(fields, records), member: holdsTexts(scope, texts), field: field as never };
  });
}

function tableOf(fields: readonly [string, string][], records: readonly Record<string, unknown>[]): SQL {
  if (records.length > 1) {
    const columns = sql.raw(fields.map(([name, type]) => `"~${name}" ${type}`).join(', '));
    return sql`json_to_recordset(${JSON.stringify(records)}::text::json) as "~list"(${columns})`;
  }
  // The planner sees through constants, so a short stretch of a long list is read by index.
  const constants = fields.map(
    ([name, type]) => sql`${constant(records[0]![`~${name}`], type)} as ${sql.identifier(`~${name}`)}`,
  );
  return sql`(select ${commas(constants)}) as "~list"`;
}

function constant(value: unknown, type: string): SQL {
  // As a subquery, an array is parsed once rather than for each row.
  if (Array.isArray(value)) return sql`(select ${`{${value.map(String)}}`}::text::${sql.raw(type)})`;
  return sql`${value === null || value === undefined ? null : String(value)}::text::${sql.raw(type)}`;
}
