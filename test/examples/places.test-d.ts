import { expectTypeOf, test } from 'vitest';
// These two imports have the compiler check the whole example.
import '../../drizzle.config.js';
import '../../examples/places/main.js';
import type { Place } from '../../examples/places/schema.js';

test('a place has the columns of its concerns', () => {
  expectTypeOf<Place>().toEqualTypeOf<{
    id: number;
    name: string;
    country: string;
    population: number;
    areaId: number | null;
    slug: string;
    deletedAt: Date | null;
    createdAt: Date;
    updatedAt: Date;
  }>();
});
