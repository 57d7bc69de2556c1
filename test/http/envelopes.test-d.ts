import { expectTypeOf, test } from 'vitest';
import { successBody } from '../../src/index.js';

test('a body keeps its types, with bigints as strings', () => {
  const body = successBody([] as { id: bigint | null; at: Date }[], { meta: { total: 1 } });
  expectTypeOf(body.data).toEqualTypeOf<{ id: string | null; at: Date }[]>();
  expectTypeOf(body.meta).toEqualTypeOf<{ total: number } | undefined>();
  expectTypeOf(successBody().data).toEqualTypeOf<null>();
});
