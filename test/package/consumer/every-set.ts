// Compiled with --declaration, which fails if a table's type needs a name that the package does not export.
import * as concerns from 'drizzle-concerns';
import { pgTable, text } from 'drizzle-orm/pg-core';

export const auditLog = concerns.auditTable();
export const slugHistory = concerns.slugHistoryTable();

export const everything = pgTable('everything', {
  name: concerns.normalized(text('name').notNull(), 'squish'),
  note: concerns.hidden(text('note')),
  email: concerns.encrypted(text('email'), { keys: () => [], lookup: true }),
  ...concerns.actorColumns(),
  ...concerns.counterColumn({ key: 'commentsCount' }),
  ...concerns.enabledColumn(),
  ...concerns.expiryColumns(),
  ...concerns.idColumn(),
  ...concerns.lockoutColumns(),
  ...concerns.positionColumn(),
  ...concerns.publishColumns(),
  ...concerns.scheduleColumns(),
  ...concerns.searchColumn({ from: ['name'] }),
  ...concerns.secretColumn(),
  ...concerns.sequenceColumns(),
  ...concerns.slugColumn(),
  ...concerns.softDeleteColumns(),
  ...concerns.stateColumn({ states: ['open', 'paid'], transitions: { pay: { from: 'open', to: 'paid' } } }),
  ...concerns.tagsColumn(),
  ...concerns.tenantColumn(),
  ...concerns.timestampColumns(),
  ...concerns.tokenColumn(),
  ...concerns.treeColumn(),
  ...concerns.versionColumn(),
});

export const variants = pgTable('variants', {
  ...concerns.idColumn({ type: 'identity' }),
  ...concerns.rankColumn(),
  ...concerns.scheduleColumns({ start: false }),
  ...concerns.tokenColumn({ key: 'pin', type: 'integer' }),
  ...concerns.tokenColumn({ key: 'reference', type: 'uuid' }),
});

export const visible = concerns.publicColumns(everything);
export const live = concerns.notDeleted(everything);
export const byEmail = () => concerns.matchesEncrypted(everything.email, 'kit@example.com');
export const filters = concerns.defineFilters(everything, { name: true });
export const sort = concerns.defineSort(everything, { fields: ['name'] });
export const list = concerns.defineList(everything, { filters: { name: true }, sort: { fields: ['name'] } });
