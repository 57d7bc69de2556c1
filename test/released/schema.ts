// A program's schema as the release accepted it. Do not change it: the other files here were written from it.
import { bigint, index, pgTable, text } from 'drizzle-orm/pg-core';
import * as c from '../../src/index.js';

const id = () => c.idColumn({ type: 'identity' });
const reference = (name, table) => bigint(name, { mode: 'number' }).references(() => table.id);

export const auditLog = c.auditTable();
export const slugHistory = c.slugHistoryTable();

export const folders = pgTable(
  'folders',
  {
    ...id(),
    ...c.tenantColumn(),
    ...c.counterColumn({ key: 'itemsCount' }),
    ...c.softDeleteColumns({ cascade: () => [items.folderId] }),
  },
  (t) => c.concernIndexes(t),
);

export const items = pgTable(
  'items',
  {
    ...id(),
    folderId: reference('folder_id', folders),
    title: c.normalized(text('title').notNull(), 'squish'),
    pin: c.hidden(text('pin')),
    ...c.actorColumns(),
    ...c.counterColumn({ key: 'notesCount' }),
    ...c.enabledColumn(),
    ...c.expiryColumns(),
    ...c.lockoutColumns({ maxAttempts: 2 }),
    ...c.positionColumn({ scope: 'folderId' }),
    ...c.publishColumns(),
    ...c.scheduleColumns(),
    ...c.searchColumn({ from: ['title'] }),
    ...c.secretColumn({ key: 'apiKey', prefix: 'sk_' }),
    ...c.secretColumn({ key: 'invite', expiresIn: { days: 36_500 } }),
    ...c.sequenceColumns({ prefix: 'N', padding: 3 }),
    ...c.slugColumn({ from: 'title', history: slugHistory }),
    ...c.softDeleteColumns({ cascade: () => [notes.itemId] }),
    ...c.stateColumn({
      states: ['open', 'paid', 'closed'],
      transitions: { pay: { from: 'open', to: 'paid' }, close: { from: 'paid', to: 'closed' } },
      stamps: ['paid'],
    }),
    ...c.tagsColumn(),
    ...c.tenantColumn(),
    ...c.timestampColumns(),
    ...c.tokenColumn(),
    ...c.versionColumn(),
  },
  (t) => [...c.concernIndexes(t), c.sortIndex(t, 'createdAt')],
);

export const notes = pgTable(
  'notes',
  {
    ...id(),
    itemId: reference('item_id', items),
    body: text('body').notNull(),
    ...c.rankColumn({ scope: 'itemId' }),
    ...c.tenantColumn(),
    ...c.softDeleteColumns(),
  },
  (t) => [...c.concernIndexes(t), index().on(t.itemId)],
);

export const members = pgTable(
  'members',
  { ...c.idColumn(), email: text('email').notNull(), ...c.tenantColumn(), ...c.softDeleteColumns() },
  (t) => [...c.concernIndexes(t), c.uniqueWhileLive(t, t.email), c.tenantPolicy(t)],
);

c.withCounter(items, 'folderId', folders.itemsCount);
c.withCounter(notes, 'itemId', items.notesCount);
c.withAudit(items, auditLog);
c.withAudit(notes, auditLog);
