import { isSQLWrapper, type SQL } from 'drizzle-orm';
import type { PgColumn } from 'drizzle-orm/pg-core';
import type { Copying, Model, Values } from '../../toolkit/index.js';
import { describeColumn, keysOf } from '../../toolkit/index.js';
import { declaredBy } from './family.js';

type Concern = Model['concerns'][number];

/** What a concern says of its own columns, or else what its definition suggests. */
function copyingOf(self: Concern): Copying {
  const { definition, keys, columns } = self;
  const { copy, events, fills, guarded, hidden, readOnly, partitions } = definition;
  if (typeof copy === 'function') return copy(self);
  const all = Object.values(keys);
  if (copy === 'keep' || copy === 'reset') return { keep: copy === 'keep' ? all : [] };
  if (copy !== undefined) self.refuse('has a copy that is not "keep", "reset" or a function.');
  const writesThem = events?.length || fills || guarded || hidden || readOnly;
  if (!definition.columns || partitions || !writesThem) return { keep: all };
  if (fills && !definition.leavesBlank?.(self.options)) return {};
  const unset = definition.create ? {} : unsetValues(self);
  // A new row could not do without these.
  const required = Object.keys(keys).filter((role) => columns[role]!.notNull && !columns[role]!.hasDefault);
  return { keep: required.map((role) => keys[role]!), values: () => unset };
}

/**
 * A time that the concern's own column starts without is unset in an adopted column too, whatever its default. So the
 * copy is a draft even where a `published` flag defaults to true.
 */
function unsetValues({ definition, options, keys, columns }: Concern): Values {
  const own = definition.columns!(options);
  const unset: Values = {};
  for (const [role, column] of Object.entries(columns)) {
    const [usual, actual] = [describeColumn(own[role]!), describeColumn(column)];
    if (usual.kind !== 'timestamp' || usual.hasDefault || actual.generated) continue;
    if (actual.kind === 'boolean') unset[keys[role]!] = false;
    else if (actual.hasDefault && !column.notNull) unset[keys[role]!] = null;
  }
  return unset;
}

export function isSerial(column: PgColumn): boolean {
  return Boolean(column.generatedIdentity) || /^(small|big)?serial$/.test(column.getSQLType());
}

/**
 * The order in which a table's copies are created, which their places, numbers and keys then have too. A list comes before
 * any other order. A random key says nothing of which row came first, so there `createdAt` does.
 */
export function orderOf(model: Model): (SQL | PgColumn)[] {
  const { concerns, columnsAt } = model;
  const primary = columnsAt(keysOf(model.table).primary);
  const listsFirst = new Set([...concerns.filter(({ definition }) => definition.order), ...concerns]);
  const created = primary.some(isSerial) ? undefined : concerns.find(({ name }) => name === 'timestamps');
  return [
    ...[...listsFirst].flatMap((self) => copyingOf(self).order ?? []),
    ...(created?.columns.createdAt ? [created.columns.createdAt] : []),
    ...primary,
  ];
}

/** Whether the column's default is worked out for each row, as a random key is. */
function drawsValues(column: PgColumn): boolean {
  const { setsOnInsert, default: stored } = describeColumn(column);
  return setsOnInsert || isSQLWrapper(stored);
}

/** What the copies of a table's rows take from their sources. */
export interface Rules {
  /** The keys that keep their values in a copy where these others get new ones. */
  kept(changed: ReadonlySet<string>): string[];
  /** The values that concerns give the copy of this row. */
  values(source: Readonly<Values>): Values;
}

export function rulesOf(model: Model): Rules {
  const { columns, concerns, partitionKeys, onUpdateColumns } = model;
  const said = concerns.map(copyingOf);
  const reset = concerns.flatMap(({ keys }, index) =>
    Object.values(keys).filter((key) => !said[index]!.keep?.includes(key)),
  );
  const fixed = new Set([...partitionKeys, ...declaredBy(model).flatMap(({ from }) => from)]);
  const keys = Object.keys(columns).filter((key) => {
    const column = columns[key]!;
    if (describeColumn(column).generated) return false;
    return !reset.includes(key) && !onUpdateColumns[key] && (fixed.has(key) || !isSerial(column));
  });
  const unique = keysOf(model.table).unique.map((rule) => ({
    own: rule.keys.filter((key) => !partitionKeys.includes(key)),
    drawn: rule.keys.filter((key) => !fixed.has(key) && drawsValues(columns[key]!)),
  }));
  return {
    kept(changed) {
      // A copy that would be its source's twin under a unique rule draws those values again.
      const again = unique.flatMap(({ own, drawn }) => (own.some((key) => changed.has(key)) ? [] : drawn));
      return keys.filter((key) => !again.includes(key));
    },
    values: (source) => Object.assign({}, ...said.map(({ values }) => values?.(source))),
  };
}
