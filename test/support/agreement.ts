import { not } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect } from 'vitest';
import type { Condition } from '../../src/index.js';
import type { Database } from './drivers.js';

/** For every stored row, each condition gives the answer of its `.matches`, and `not` gives the opposite: never NULL. */
export async function expectAgreement(
  db: Database,
  table: PgTable,
  conditions: fc.Arbitrary<Condition>,
): Promise<void> {
  // fast-check prints a failing value, and a condition would bring its whole table along.
  const wrap = (condition: Condition) => () => condition;
  const answers = new Set<unknown>();
  const property = fc.asyncProperty(conditions.map(wrap), async (unwrap) => {
    const condition = unwrap();
    const results = await db.select({ row: table, yes: condition, no: not(condition) }).from(table);
    for (const { row, yes, no } of results) {
      expect({ row, yes, no }).toEqual({ row, yes: condition.matches(row), no: !condition.matches(row) });
      answers.add(yes);
    }
  });
  await fc.assert(property, { seed: 7, numRuns: 40 });
  expect(answers).toEqual(new Set([true, false]));
}
