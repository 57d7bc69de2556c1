// Every concern, with each option that changes what the database holds.
import { integer, jsonb, pgTable, text } from 'drizzle-orm/pg-core';
import * as c from '../../src/index.js';

const table = (name, columns, more = (_t) => []) =>
  pgTable(name, { ...c.idColumn(), name: text('name').notNull(), ...columns }, (t) => [
    ...c.concernIndexes(t),
    ...more(t),
  ]);
const team = () => ({ teamId: integer('team_id').notNull() });

export const auditLog = c.auditTable('audit_log', { policy: true });
export const slugHistory = c.slugHistoryTable('slug_history', { policy: true });

export const everything = table(
  'everything',
  {
    note: c.hidden(c.normalized(text('note'), 'squish')),
    ...c.actorColumns(),
    ...c.counterColumn(),
    ...c.enabledColumn(),
    ...c.expiryColumns(),
    ...c.lockoutColumns(),
    ...c.positionColumn(),
    ...c.publishColumns(),
    ...c.scheduleColumns(),
    ...c.searchColumn({ from: ['name'] }),
    ...c.secretColumn(),
    ...c.sequenceColumns(),
    ...c.slugColumn({ history: slugHistory }),
    ...c.softDeleteColumns(),
    ...c.stateColumn({
      states: ['open', 'paid'],
      transitions: { pay: { from: 'open', to: 'paid' } },
      stamps: ['paid'],
    }),
    ...c.tenantColumn(),
    ...c.timestampColumns(),
    ...c.tokenColumn(),
    ...c.versionColumn(),
  },
  (t) => [c.uniqueWhileLive(t, t.token), c.sortIndex(t, ['-createdAt', 'name']), c.tenantPolicy(t)],
);
export const parts = pgTable(
  'parts',
  {
    ...c.idColumn({ type: 'identity' }),
    wholeId: text('whole_id')
      .notNull()
      .references(() => everything.id),
    ...c.tenantColumn(),
    ...c.positionColumn({ scope: 'wholeId' }),
  },
  (t) => c.concernIndexes(t),
);
export const uuids = pgTable('uuids', c.idColumn({ type: 'uuid' }));
export const yearly = table('yearly', { ...team(), ...c.sequenceColumns({ reset: 'year', scope: 'teamId' }) });
export const folders = table('folders', { ...c.treeColumn(), ...c.positionColumn({ scope: 'parentId' }) });
export const liveSlugs = table('live_slugs', {
  ...c.slugColumn({ unique: 'live' }),
  ...c.softDeleteColumns(),
  ...c.tenantColumn(),
});
export const globalSlugs = table('global_slugs', {
  ...c.slugColumn({ unique: 'global' }),
  ...c.tenantColumn(),
});

export const folded = table('folded', {
  facts: jsonb('facts'),
  ...c.searchColumn({ from: ['name', 'facts'], fold: true }),
});

export const ranked = table('ranked', c.rankColumn());
export const tagged = table('tagged', c.tagsColumn());
export const nullableScope = table('nullable_scope', {
  parentId: integer('parent_id'),
  ...c.slugColumn({ scope: 'parentId' }),
});

export const numberedLater = table('numbered_later', {
  parentId: integer('parent_id'),
  ...c.sequenceColumns({ scope: 'parentId', onCreate: false }),
});

// The first three again, as the docs advise for `push`.
export const plainRanked = table('plain_ranked', {
  ...team(),
  ...c.rankColumn({ scope: 'teamId', column: text().notNull() }),
});
export const plainTagged = table(
  'plain_tagged',
  c.tagsColumn({
    column: text()
      .array()
      .notNull()
      .$defaultFn(() => []),
  }),
);
export const requiredScope = table('required_scope', { ...team(), ...c.slugColumn({ scope: 'teamId' }) });

c.withAudit(everything, auditLog);
c.withCounter(parts, 'wholeId', everything.count);
