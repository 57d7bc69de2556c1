import { type SQL, sql } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import { toText } from '../../drizzle/columns.js';
import type { Transaction } from '../../drizzle/database.js';
import { bracketsOf, generationOf } from '../../drizzle/ddl.js';
import { describeColumn } from '../../drizzle/describe.js';
import { sqlName } from '../../drizzle/insert.js';
import type { Model } from '../concern/model.js';
import { isExpression } from '../values/values.js';
import { bareType, type StoredColumn, type StoredTable } from './catalog.js';
import { type Fault, fixBySql } from './problem.js';

/** For a declared type, the other stored types that take its operators and that every driver reads in the same way. */
const STAND_INS: Readonly<Record<string, readonly string[]>> = {
  text: ['varchar', 'citext'],
  varchar: ['text', 'citext'],
  int2: ['int4'],
  int8: ['int4'],
  float4: ['float8'],
  float8: ['float4'],
  json: ['jsonb'],
};

/** What the catalogue adds to the length of a `varchar` or a `char`. */
const LENGTH_HEADER = 4;

/** One declared column, with what the database has of it. */
interface Subject {
  db: Transaction;
  model: Model;
  key: string;
  column: PgColumn;
  name: string;
}

/** The type as a migration writes it. */
function fullType({ db, column }: Subject): SQL {
  const type = column.getSQLType();
  const isPlain = !/\(| collate |serial$/i.test(type);
  return sql.raw(isPlain ? bareType(db, column) : type + bracketsOf(column));
}

function defaultOf({ column }: Subject): SQL | undefined {
  if (isExpression(column.default)) return column.default;
  const text = toText(column, column.default ?? null);
  return typeof text === 'string' ? sql`${text}` : undefined;
}

/** The clause with which the database fills the column, if it does. */
function filling(subject: Subject): SQL | undefined {
  const generation = generationOf(subject.column);
  if (generation) return generation;
  const value = defaultOf(subject);
  return value && sql`default ${value}`;
}

function alter({ model, name }: Subject, change: SQL): SQL {
  return sql`alter table ${model.table} alter column ${sql.identifier(name)} ${change}`;
}

function missingColumn(subject: Subject): Fault {
  const { db, model, column, name } = subject;
  const filled = filling(subject);
  // Where nothing fills the rows that are there, NOT NULL has to wait.
  const clauses = filled && sql` ${filled}${column.notNull ? sql` not null` : undefined}`;
  const add = sql`alter table ${model.table} add column ${sql.identifier(name)} ${fullType(subject)}${clauses}`;
  return { code: 'missing_column', problem: `The column ${name} does not exist.`, ...fixBySql(db, [add]) };
}

/** The most characters that the column's concerns write, where they say so. */
function writtenLength({ model, key }: Subject): number | undefined {
  const lengths = model.concerns.flatMap((concern) =>
    Object.entries(concern.definition.lengths?.(concern) ?? {}).flatMap(([role, length]) =>
      concern.keys[role] === key && length !== undefined ? length : [],
    ),
  );
  return lengths.length > 0 ? Math.max(...lengths) : undefined;
}

function wrongType(subject: Subject, stored: StoredColumn): Fault | undefined {
  const { db, column, name } = subject;
  const { shown, type, declared, modifier } = stored;
  const { length, precision = 6 } = describeColumn(column);
  const fault = (why: string, to: SQL, lead = 'Declare it as it is, or run'): Fault => ({
    code: 'wrong_type',
    problem: `The column ${name} is ${shown}, ${why}.`,
    ...fixBySql(db, [alter(subject, sql`type ${to}`)], lead),
  });
  const isTime = type.startsWith('timestamp');

  if (type !== declared && !STAND_INS[declared ?? '']?.includes(type)) {
    // A cast between the two kinds of timestamp would go by the session's zone.
    const conversion =
      isTime && declared?.startsWith('timestamp') ? " at time zone 'UTC'" : `::${bareType(db, column)}`;
    const using = sql`using ${sql.identifier(name)}${sql.raw(conversion)}`;
    return fault(`but is declared as ${column.getSQLType()}`, sql`${fullType(subject)} ${using}`);
  }
  if (modifier < 0) return undefined;
  if (isTime && modifier < Math.min(precision, 3))
    return fault('which rounds the times that it is given', fullType(subject));

  const needed = writtenLength(subject) ?? length ?? 0;
  if (!['varchar', 'bpchar'].includes(type) || modifier - LENGTH_HEADER >= needed) return undefined;
  const why = `but has to hold ${needed} characters`;
  return needed > (length ?? needed)
    ? fault(why, sql.raw(`varchar(${needed})`), 'Declare it with that length, and run')
    : fault(why, fullType(subject), 'Run');
}

/** Drizzle leaves a declared default to the database, unless a function of the process comes first. */
function missingDefault(subject: Subject, stored: StoredColumn): Fault | undefined {
  const value = stored.hasDefault || describeColumn(subject.column).setsOnInsert ? undefined : defaultOf(subject);
  return (
    value && {
      code: 'missing_default',
      problem: `The column ${subject.name} lacks its declared default, so new rows get NULL.`,
      ...fixBySql(subject.db, [alter(subject, sql`set default ${value}`)], 'Declare it as it is, or run'),
    }
  );
}

/** Where the database's columns differ from the declared ones in a way that matters. */
export function columnFaults(db: Transaction, model: Model, { columns }: StoredTable): Fault[] {
  // A generated column comes after those that it may read.
  const entries = Object.entries(model.columns).sort(([, a], [, b]) => Number(!!a.generated) - Number(!!b.generated));
  return entries.flatMap(([key, column]) => {
    const subject = { db, model, key, column, name: sqlName(db, column) };
    const stored = columns[key];
    if (!stored) return missingColumn(subject);
    return [wrongType(subject, stored), missingDefault(subject, stored)].flatMap((fault) => fault ?? []);
  });
}
