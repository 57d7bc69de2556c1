import { allRows, createRow, idColumn, type publicColumns, withHooks } from 'drizzle-concerns';
import { defineConcern, defineVerb } from 'drizzle-concerns/toolkit';
import { pgTable, text } from 'drizzle-orm/pg-core';
import { expectTypeOf, test } from 'vitest';
import type { Database } from '../support/drivers.js';
import { bump, rate, rating, unrate } from './rating.js';

declare const db: Database;
const plain = pgTable('plain', { ...idColumn() });
const meals = pgTable('meals', { ...rating.columns(), ...rating.columns({ key: 'service' }) });

test('a verb is typed by its concern and its change', async () => {
  expectTypeOf(await rate(db, meals, allRows, 4, 5)).toEqualTypeOf<
    { stars: number | null; service: number | null }[]
  >();
  expectTypeOf(await rate(db, meals, allRows, 4, 5, { key: 'service', returning: false })).toBeNumber();
  expectTypeOf(await bump(db, meals, allRows, { by: 2, key: 'stars', returning: false })).toBeNumber();
  db.update(meals).set({ ...bump.values(meals, { by: 2 }), ...rate.values(meals, 4, 5, { key: 'stars' }) });
  // @ts-expect-error: the table lacks the concern
  unrate(db, plain, allRows);
  // @ts-expect-error: so it does here
  unrate.values(plain);
  // @ts-expect-error: an argument is missing
  rate(db, meals, allRows, 4);
  // @ts-expect-error: no such column
  bump(db, meals, allRows, { key: 'taste' });
  // @ts-expect-error: not a keyed verb
  unrate(db, meals, allRows, { key: 'stars' });
  // @ts-expect-error: not a number
  bump(db, meals, allRows, { by: '2' });
  // @ts-expect-error: an ordinary update has its own `returning`
  bump.values(meals, { returning: false });
});

test('a definition must fit its concern', () => {
  // @ts-expect-error: not one of its events
  defineVerb(rating, { event: 'pin', change: () => ({ set: {} }) });
  // @ts-expect-error: one argument, not two
  defineVerb(rating, { event: 'rate', takes: 2, change: (_, stars: number) => ({ set: { stars } }) });
  // @ts-expect-error: an argument needs `takes`
  defineVerb(rating, { event: 'rate', change: (_, stars: number) => ({ set: { stars } }) });
});

test('`wrap` keeps `hidden` and `events`', async () => {
  const masking = defineConcern({ name: 'mask', hidden: true, events: ['mask'] });
  const cards = pgTable('cards', { name: text(), pan: masking.wrap(text().notNull()) });
  expectTypeOf<keyof ReturnType<typeof publicColumns<typeof cards>>>().toEqualTypeOf<'name'>();
  expectTypeOf(await createRow(db, cards, { pan: '1' })).toEqualTypeOf<{ name: string | null; pan: string }>();
  withHooks(cards, { afterMask() {} });
});

test('`attach` keeps `events`, of several concerns too', () => {
  const pinging = defineConcern({ name: 'ping', events: ['ping'] });
  const ping = defineVerb(pinging, { event: 'ping', change: () => ({ set: {} }) });
  let table = defineConcern({ name: 'poke', events: ['poke'] }).attach(pinging.attach(meals));
  withHooks(table, { afterPing() {}, beforePoke() {}, afterRate() {} });
  ping(db, table, allRows);
  db.select({ stars: table.stars }).from(table);
  // @ts-expect-error: nothing is attached
  withHooks(meals, { afterPing() {} });
  // @ts-expect-error: nor here
  ping(db, plain, allRows);
  table = meals;
});

test('a concern with nothing to tell leaves the types as they were', () => {
  const quiet = defineConcern({ name: 'quiet' });
  const builder = text();
  expectTypeOf(quiet.wrap(builder)).toEqualTypeOf<typeof builder>();
  expectTypeOf(quiet.attach(plain)).toEqualTypeOf<typeof plain>();
});
