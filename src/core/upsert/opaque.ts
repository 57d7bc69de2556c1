import { type SQL, sql } from 'drizzle-orm';
import type { Opaque } from '../concern/definition.js';
import type { Model } from '../concern/model.js';
import { visibleRows } from '../scope/scope.js';
import type { Values } from '../types.js';
import { isExpression } from '../values/values.js';
import { runCall } from '../write/runner.js';
import type { Incoming } from './merge.js';

/** Those of the keys whose values SQL cannot compare, each with what its concern offers in place of that. */
export function opaqueAmong({ concerns }: Model, keys: readonly string[]): Map<string, Opaque> {
  const found = new Map<string, Opaque>();
  for (const concern of concerns) {
    const { opaque } = concern.definition;
    for (const key of opaque ? Object.values(concern.keys) : [])
      if (keys.includes(key)) found.set(key, opaque!(concern));
  }
  return found;
}

/** Their stored values, to select. As bare columns of an outer join, Drizzle would drop them all where the first is NULL. */
export function heldValues({ columns }: Model, opaque: ReadonlyMap<string, Opaque>): Record<string, SQL> {
  return Object.fromEntries([...opaque.keys()].map((key) => [key, sql`${columns[key]}`.mapWith(columns[key]!)]));
}

/** Whether a row gives another value than the stored one has, for one of those keys. */
export function differsIn(opaque: ReadonlyMap<string, Opaque>, row: Values, stored: Values | undefined): boolean {
  return [...opaque].some(([key, { identify }]) => {
    const [given, held = null] = [row[key], stored?.[key]];
    if (given === undefined) return false;
    if (given === null || held === null) return given !== held;
    return isExpression(given) || identify(given) !== identify(held);
  });
}

/** Lets the concerns of a unique rule's keys see to it that equality finds the stored rows. */
export async function prepareMatches({ db, model, rows }: Incoming, keys: readonly string[]): Promise<void> {
  for (const [key, { prepareMatch }] of opaqueAmong(model, keys)) {
    const values = rows.map((row) => row[key] ?? null).filter((value) => value !== null && !isExpression(value));
    // A rule that spans all tenants collides with their rows too.
    const isPerTenant = model.partitionKeys.every((part) => keys.includes(part));
    const lifts = model.concerns.map(({ name }) => name);
    const within = isPerTenant ? visibleRows(db, model, { withDeleted: true, lifts }) : undefined;
    if (values.length > 0) await prepareMatch((work) => runCall(db, model.table, (tx) => work(tx, within)), values);
  }
}
