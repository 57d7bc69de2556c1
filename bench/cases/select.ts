import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { isPublished, notDeleted, notExpired, scoped } from 'drizzle-concerns';
import { and, desc } from 'drizzle-orm';
import type { Database } from '../../test/support/drivers.js';
import * as byHand from '../by-hand.js';
import type { Case } from '../case.js';
import { asIs, compare } from '../compare.js';
import * as datasets from '../datasets.js';
import { planOf } from '../plans.js';
import { posts } from '../tables.js';

export function newestPosts(db: Database) {
  return db
    .select()
    .from(posts)
    .where(and(isPublished(posts), notExpired(posts), notDeleted(posts)))
    .orderBy(desc(posts.publishedAt))
    .limit(25);
}

/** The other two conditions are the table's default scopes. */
export function newestPostsInScope(db: Database) {
  return scoped(db).select().from(posts).where(notExpired(posts)).orderBy(desc(posts.publishedAt)).limit(25);
}

export const select: Case = {
  datasets: [datasets.posts],
  async *lines(bench) {
    const expected = await planOf(bench.query, byHand.newestPosts(bench.db).toSQL());
    assert.match(expected.join(), /using posts_published_at_idx/);
    const ways = [
      ['Select with three conditions, 1M rows', newestPosts, 1.05],
      ['The same through `scoped(db)`, made per query', newestPostsInScope, 1.15],
    ] as const;
    for (const [work, run, ratio] of ways) {
      const line = await compare(bench, {
        work,
        baseline: 'The same by hand',
        rounds: 3000,
        ours: { run, check: (rows) => assert.equal(rows.length, 25) },
        theirs: { run: byHand.newestPosts },
        same: asIs,
        target: { ratio, also: 'Same plan' },
      });
      const samePlan = isDeepStrictEqual(await planOf(bench.query, run(bench.db).toSQL()), expected);
      yield samePlan ? line : { ...line, ours: `${line.ours}, another plan`, met: false };
    }
  },
};
