import { getTableName, is, SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { modelOf } from '../../core/concern/model.js';
import { kindOf } from '../../drizzle/columns.js';
import { memoByName } from '../../drizzle/memo.js';
import { outlineOf } from '../../drizzle/outline.js';
import {
  type Clauses,
  clausesOf,
  type Expression,
  flatFields,
  type Join,
  render,
  type Select,
} from '../../drizzle/select.js';
import { STORED_FORM } from '../../drizzle/stored-form.js';
import { columnsOf, isColumn, isTable, ownNameOf, tableOf } from '../../drizzle/tables.js';
import { equatedColumns, readTerms, saysDistinct, type Term } from '../../drizzle/terms.js';
import { breakTies, concernOrder, rowKeyOf, termSql } from '../sort/order.js';

/** A term of a select's order, placed among its fields. */
export interface OrderKey extends Term {
  /** Its index in the result's columns, or -1 where it is not selected. */
  readonly selectedAt: number;
}

export interface TotalOrder {
  /** The select's own terms. */
  readonly own: readonly OrderKey[];
  /** The terms that break their ties, as far as the select shows what tells its rows apart. */
  readonly added: readonly OrderKey[];
  /** The select is a plain one of one table, and its fields and keys are all columns. Such selects share the object. */
  readonly isSimple: boolean;
}

/** The name of the table, alias or subquery that a column comes from. */
export function sourceOf(column: PgColumn): string {
  return getTableName(tableOf(column));
}

export function isSameColumn(a: Expression, b: Expression): boolean {
  return (
    isColumn(a) && isColumn(b) && a.name === b.name && sourceOf(a) === sourceOf(b) && ownNameOf(a) === ownNameOf(b)
  );
}

/** Whether each row of the result is one row of the joined tables. */
export function isPlain({ distinct, fields, groupBy, having, setOperators }: Clauses): boolean {
  if (distinct || groupBy?.length || having || setOperators.length > 0) return false;
  return isColumn(Object.values(fields)[0]) || !saysDistinct(flatFields(fields)[0]);
}

function uniqueColumns(source: object): PgColumn[] {
  if (isTable(source)) return rowKeyOf(source);
  return is(source, SQL) ? [] : Object.values(columnsOf(source)).filter((column) => column.primary);
}

/** A join on the joined table's whole key adds no rows, so that key need not be in the order, nor in the index. */
function joinKeys({ table, joinType, on, alias }: Join): PgColumn[] {
  const key = uniqueColumns(table);
  const [own, ...others] = equatedColumns(on).filter((column) => sourceOf(column) === alias);
  const onKey = own && others.length === 0 && key.length === 1 && isSameColumn(own, key[0]!);
  return onKey && isTable(table) && (joinType === 'inner' || joinType === 'left') ? [] : key;
}

function uniqueExpressions(clauses: Clauses, fields: readonly Expression[]): readonly Expression[] {
  const { distinct, groupBy = [], table, joins = [], setOperators } = clauses;
  if (isPlain(clauses)) return [...uniqueColumns(table), ...joins.flatMap(joinKeys)];
  if (setOperators.length > 0) return fields.filter((field) => isColumn(field) && !/json|other/.test(kindOf(field)));
  if (distinct) return distinct === true ? fields : distinct.on;
  return groupBy;
}

/** Finds an expression among the fields as ORDER BY would: by number, by output name, or as the same expression. */
function locator(query: Select, fields: readonly Expression[]): (expression: Expression) => number {
  const isCompound = clausesOf(query).setOperators.length > 0;
  const textOf = (expression: Expression): string => {
    if (isColumn(expression)) return expression.name;
    const { sql: text, params } = render(query, expression);
    return [text.trim().replace(/^"([^"]+)"$/, '$1'), ...params].join('\0');
  };
  const textsOf = (field: Expression): string[] =>
    is(field, SQL.Aliased) ? [field.fieldAlias, textOf(field.sql)] : [textOf(field)];
  return (expression) => {
    if (isColumn(expression) && !isCompound) return fields.findIndex((field) => isSameColumn(field, expression));
    if (fields.includes(expression)) return fields.indexOf(expression);
    const text = textOf(expression);
    return fields[Number(text) - 1] ? Number(text) - 1 : fields.findIndex((field) => textsOf(field).includes(text));
  };
}

function readOrder(query: Select): TotalOrder {
  const clauses = clausesOf(query);
  const fields = flatFields(clauses.fields);
  const locate = locator(query, fields);
  const given = readTerms(clauses.orderBy ?? []);
  const natural = given.length === 0 && isPlain(clauses) && isTable(clauses.table) ? concernOrder(clauses.table) : [];
  const keys = breakTies([...given, ...natural], uniqueExpressions(clauses, fields)).map((term) => {
    const { expression, descending, nullsFirst } = term;
    const selectedAt = locate(expression);
    return { expression: fields[selectedAt] ?? expression, descending, nullsFirst, selectedAt };
  });
  const isFirst = ({ expression }: OrderKey, at: number): boolean =>
    !keys.slice(0, at).some((key) => key.expression === expression || isSameColumn(key.expression, expression));
  return {
    own: keys.slice(0, given.length).filter(isFirst),
    added: keys.filter((key, at) => at >= given.length && isFirst(key, at)),
    isSimple: false,
  };
}

const kept = /* @__PURE__ */ memoByName<TotalOrder | undefined>();

/** The order of a simple select, which is worked out once since requests repeat it. Any other select gives `undefined`. */
function simpleOrder(query: Select): TotalOrder | undefined {
  const clauses = clausesOf(query);
  const { table, joins, orderBy = [] } = clauses;
  const fields = Object.values(clauses.fields);
  if (joins?.length || !isTable(table) || !fields.every(isColumn) || !isPlain(clauses)) return undefined;
  const [selected, terms] = [outlineOf(fields, table), outlineOf(orderBy, table)];
  if (selected === undefined || terms === undefined) return undefined;
  return kept(modelOf(table), selected + terms, () => {
    const order = readOrder(query);
    const isSimple = [...order.own, ...order.added].every((key) => isColumn(key.expression));
    return isSimple ? { ...order, isSimple } : undefined;
  });
}

/** A select's order, made unambiguous. One that has none gets its table's: by position, or else by key. */
export function totalOrder(query: Select): TotalOrder {
  return simpleOrder(query) ?? readOrder(query);
}

/** A key as a term of its select. A selected expression goes by its number: two bound values never count as the same. */
export function orderSql(key: OrderKey, { setOperators }: Clauses): SQL {
  // A stored form will do to break ties, but a scoped database refuses an order by such a column itself.
  const isStored = STORED_FORM in key.expression;
  if (key.selectedAt >= 0 && (setOperators.length > 0 || !isColumn(key.expression) || isStored))
    return termSql({ ...key, expression: sql.raw(String(key.selectedAt + 1)) });
  return termSql(isStored ? { ...key, expression: sql`${key.expression}::text` } : key);
}
