import { bigint, index, pgTable, text } from 'drizzle-orm/pg-core';
import * as c from '../../src/index.js';

export const OPTIONS = {
  sequence: { prefix: 'N', padding: 3 },
  secret: { prefix: 'sk_', expiresIn: { hours: 1 } },
  state: {
    states: ['open', 'paid', 'closed'],
    transitions: { pay: { from: 'open', to: 'paid' }, close: { to: 'closed' }, reopen: { to: 'open' } },
  },
};

const KEY = Buffer.alloc(32).toString('base64');

export const auditLog = c.auditTable();
export const slugHistory = c.slugHistoryTable();

/** What the tables declare after their definitions, in an order of the caller's choice. */
export function attachments({ folders, items, notes }) {
  return [
    () => c.withCounter(items, 'folderId', folders.itemsCount),
    () => c.withCounter(notes, 'itemId', items.notesCount),
    () => c.withAudit(items, auditLog),
    () => c.withAudit(notes, auditLog),
    () => c.withHooks(items, { beforeCreate() {}, afterUpdate() {}, beforeSoftDelete() {} }),
  ];
}

/** `items` has every concern. It is the child of `folders` and the parent of `notes`, for cascades and counters. */
export function defineTables(list: 'position' | 'rank', arrange = (parts) => parts) {
  const id = () => c.idColumn({ type: 'identity' });
  const reference = (name, table) => bigint(name, { mode: 'number' }).references(() => table.id);
  const folders = pgTable(
    'folders',
    {
      ...id(),
      ...c.tenantColumn(),
      ...c.counterColumn({ key: 'itemsCount' }),
      ...c.softDeleteColumns({ cascade: () => [items.folderId] }),
    },
    (t) => c.concernIndexes(t),
  );
  const sets = [
    id(),
    { folderId: reference('folder_id', folders) },
    { title: c.normalized(text('title').notNull(), 'squish') },
    { pin: c.hidden(text('pin')) },
    { secretNote: c.encrypted(text('secret_note'), { keys: () => [KEY] }).$defaultFn(() => 'A note') },
    c.actorColumns(),
    c.counterColumn({ key: 'notesCount' }),
    c.enabledColumn(),
    c.expiryColumns(),
    c.lockoutColumns({ maxAttempts: 2 }),
    (list === 'rank' ? c.rankColumn : c.positionColumn)({ scope: 'folderId' }),
    c.publishColumns(),
    c.scheduleColumns(),
    c.searchColumn({ from: ['title'] }),
    c.secretColumn(OPTIONS.secret),
    c.sequenceColumns(OPTIONS.sequence),
    c.slugColumn({ from: 'title', history: slugHistory }),
    c.softDeleteColumns({ cascade: () => [notes.itemId] }),
    c.stateColumn({ ...OPTIONS.state, stamps: ['paid'] }),
    c.tagsColumn(),
    c.tenantColumn(),
    c.timestampColumns(),
    c.tokenColumn(),
    c.treeColumn({ type: 'identity' }),
    c.versionColumn(),
  ];
  const items = pgTable('items', Object.assign({}, ...arrange(sets)), (t) => c.concernIndexes(t));
  const notes = pgTable(
    'notes',
    { ...id(), itemId: reference('item_id', items), ...c.tenantColumn(), ...c.softDeleteColumns() },
    (t) => [...c.concernIndexes(t), index().on(t.itemId)],
  );
  const tables = { folders, items, notes, auditLog, slugHistory };
  for (const attach of arrange(attachments(tables))) attach();
  return tables;
}
