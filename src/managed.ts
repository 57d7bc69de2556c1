import { createRouter } from './core/managed/router.js';
import type { Managed } from './core/managed/types.js';
import type { Database } from './drizzle/database.js';
import { routeWrites } from './drizzle/routing/builders.js';
import { replacer } from './replacer.js';
import { type GivenContext, withScope } from './toolkit/scoped.js';

const router = /* @__PURE__ */ createRouter(replacer);

/**
 * `scoped(db, context)` whose ordinary inserts, updates and deletes also do what the helpers do: slugs, lists, counters,
 * audit, validation and hooks. A delete from a table with soft delete is `softDelete`.
 *
 * @example const [post] = await managed(db, { actor: user.id }).insert(posts).values({ title: 'Hello' }).returning();
 */
export function managed<TDatabase extends Database>(db: TDatabase, context: GivenContext = {}): Managed<TDatabase> {
  return withScope('managed', db, context, (scoped) => routeWrites(scoped, router)) as Managed<TDatabase>;
}
