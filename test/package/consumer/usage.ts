import { ConcernError, createRow, hardDelete, isExpired, scoped } from 'drizzle-concerns';
import { successBody } from 'drizzle-concerns/http';
import { publish } from 'drizzle-concerns/models';
import { createSeeder, createTestDb } from 'drizzle-concerns/testing';
import { defineConcern, defineVerb } from 'drizzle-concerns/toolkit';
import { boolean } from 'drizzle-orm/pg-core';
import { cards } from './schema.js';

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
type Card = typeof cards.$inferSelect;

const pinning = defineConcern({ name: 'pin', events: ['pin'], columns: () => ({ pinned: boolean() }) });
export const pin = defineVerb(pinning, { event: 'pin', change: ({ keys }) => ({ set: { [keys.pinned]: true } }) });

async function main(): Promise<void> {
  const { db, close } = await createTestDb({ cards });
  const card = await createRow(db, cards, { title: ' Café   Über ' });
  const published = await publish(db, cards, card);
  const found = await db.query.cards.findMany();
  const refusal = await hardDelete(db, cards, undefined as never).catch((error: unknown) => error);
  await close();

  true satisfies Same<typeof card.slug, string>;
  true satisfies Same<(typeof published)[number]['publishedAt'], Card['publishedAt']>;
  true satisfies Same<(typeof found)[number]['publishedAt'], Date | null>;
  const cardsFound = found.map(({ title, slug, publishedAt }) => ({ title, slug, published: publishedAt !== null }));
  console.log(JSON.stringify(successBody({ cards: cardsFound, refused: refusal instanceof ConcernError })));
}

// With --declaration, these fail unless the package exports each name in their types.
export const openDb = async () => (await createTestDb({ cards })).db;
export const openScoped = async () => scoped(await openDb(), { actor: 'kit' });
export const openSeeder = async () => createSeeder(await openScoped(), { cards });

export function mistakes(db: Parameters<typeof createRow>[0]): void {
  // @ts-expect-error: the title is required
  createRow(db, cards, {});
  // @ts-expect-error: cards do not expire
  isExpired(cards);
  // @ts-expect-error: cards cannot be pinned
  pin.values(cards);
}

main();
