import { sql } from 'drizzle-orm';
import {
  bigint,
  bigserial,
  boolean,
  customType,
  index,
  integer,
  pgTable,
  timestamp,
  uniqueIndex,
  varchar,
} from 'drizzle-orm/pg-core';
import * as c from '../../src/index.js';
import { attachments, auditLog, OPTIONS, slugHistory } from '../together/schema.js';

const SEARCH = `to_tsvector('english', title)`;

/** Three tables as Rails's migrations leave them: almost all is nullable, and no time has a zone or a default. */
export const RAILS = `
  create table folders (
    id bigserial primary key, account_id bigint not null, items_count integer default 0 not null, discarded_at timestamp(6)
  );
  create table items (
    id bigserial primary key, account_id bigint not null, folder_id bigint references folders, title character varying not null,
    pin character varying, creator_id bigint, updater_id bigint, notes_count integer, active boolean default false,
    valid_until timestamp(6), failed_attempts integer default 0 not null, locked_at timestamp(6), position integer,
    rank character varying, published_at timestamp(6), starts_at timestamp(6), ends_at timestamp(6),
    searchable tsvector generated always as (${SEARCH}) stored, reset_digest character varying, reset_until timestamp(6),
    sequential_id integer, number character varying, slug character varying, discarded_at timestamp(6),
    aasm_state character varying, paid_at timestamp(6), tags character varying[] default '{}', token character varying,
    lock_version integer default 0 not null, created_at timestamp(6) not null, updated_at timestamp(6) not null
  );
  create unique index index_items_on_account_id_and_slug on items (account_id, slug);
  create unique index index_items_on_account_id_and_sequential_id on items (account_id, sequential_id);
  create unique index index_items_on_token on items (token);
  create unique index index_items_on_reset_digest on items (reset_digest);
  create index index_items_on_folder_id on items (folder_id);
  create table notes (
    id bigserial primary key, account_id bigint not null, item_id bigint references items, discarded_at timestamp(6)
  );`;

const id = () => bigserial('id', { mode: 'number' }).primaryKey();
const key = (name) => bigint(name, { mode: 'number' });
const time = (name) => timestamp(name, { precision: 6 });
const shared = () => ({ id: id(), tenantId: key('account_id').notNull(), deletedAt: time('discarded_at') });

const indexes = (t) => [
  uniqueIndex('index_items_on_account_id_and_slug').on(t.tenantId, t.slug),
  uniqueIndex('index_items_on_account_id_and_sequential_id').on(t.tenantId, t.sequence),
  uniqueIndex('index_items_on_token').on(t.token),
  uniqueIndex('index_items_on_reset_digest').on(t.secret),
  index('index_items_on_folder_id').on(t.folderId),
];

/** The tables in Drizzle. `adopt` gets each table's builders, and gives its columns. */
function define(adopt) {
  const folders = pgTable(
    'folders',
    adopt.folders({ ...shared(), itemsCount: integer('items_count').default(0).notNull() }),
  );
  const columns = {
    ...shared(),
    folderId: key('folder_id').references(() => folders.id),
    title: varchar('title').notNull(),
    pin: varchar('pin'),
    createdBy: key('creator_id'),
    updatedBy: key('updater_id'),
    notesCount: integer('notes_count'),
    enabled: boolean('active').default(false),
    expiresAt: time('valid_until'),
    failedAttempts: integer('failed_attempts').default(0).notNull(),
    lockedAt: time('locked_at'),
    position: integer('position'),
    sortKey: varchar('rank'),
    publishedAt: time('published_at'),
    startsAt: time('starts_at'),
    endsAt: time('ends_at'),
    search: customType({ dataType: () => 'tsvector' })('searchable').generatedAlwaysAs(sql.raw(SEARCH)),
    secret: varchar('reset_digest'),
    secretExpiresAt: time('reset_until'),
    sequence: integer('sequential_id'),
    number: varchar('number'),
    slug: varchar('slug'),
    state: varchar('aasm_state'),
    paidAt: time('paid_at'),
    tags: varchar('tags').array().default([]),
    token: varchar('token'),
    version: integer('lock_version').default(0).notNull(),
    createdAt: time('created_at').notNull(),
    updatedAt: time('updated_at').notNull(),
  };
  const items = pgTable('items', adopt.items(columns), indexes);
  const notes = pgTable('notes', adopt.notes({ ...shared(), itemId: key('item_id').references(() => items.id) }));
  return { folders, items, notes };
}

const asTheyAre = (columns) => columns;

/** The tables before any concern. */
export const plain = define({ folders: asTheyAre, items: asTheyAre, notes: asTheyAre });

/** The same tables with every concern, each through its `column` option. */
export function adopted(list: 'position' | 'rank') {
  const common = (own, cascade?) => ({
    ...own,
    ...c.idColumn({ column: own.id }),
    ...c.tenantColumn({ column: own.tenantId }),
    ...c.softDeleteColumns({ column: own.deletedAt, cascade }),
  });
  const tables = define({
    folders: (own) => ({
      ...common(own, () => [tables.items.folderId]),
      ...c.counterColumn({ key: 'itemsCount', column: own.itemsCount }),
    }),
    items({ sortKey, ...own }) {
      const each = (...keys) => Object.fromEntries(keys.map((key) => [key, { column: own[key] }]));
      return {
        ...common(own, () => [tables.notes.itemId]),
        title: c.normalized(own.title, 'squish'),
        pin: c.hidden(own.pin),
        ...c.actorColumns(each('createdBy', 'updatedBy')),
        ...c.counterColumn({ key: 'notesCount', column: own.notesCount }),
        ...c.enabledColumn({ column: own.enabled }),
        ...c.expiryColumns({ column: own.expiresAt }),
        ...c.lockoutColumns({ maxAttempts: 2, ...each('failedAttempts', 'lockedAt') }),
        ...(list === 'rank'
          ? c.rankColumn({ scope: 'folderId', column: sortKey })
          : { sortKey, ...c.positionColumn({ scope: 'folderId', column: own.position }) }),
        ...c.publishColumns({ column: own.publishedAt }),
        ...c.scheduleColumns({ start: { column: own.startsAt }, end: { column: own.endsAt } }),
        ...c.searchColumn({ from: 'title', column: own.search }),
        ...c.secretColumn({ ...OPTIONS.secret, column: own.secret, expiresAt: { column: own.secretExpiresAt } }),
        ...c.sequenceColumns({ ...OPTIONS.sequence, ...each('sequence', 'number') }),
        ...c.slugColumn({ from: 'title', history: slugHistory, column: own.slug }),
        ...c.stateColumn({ ...OPTIONS.state, column: own.state, stamps: { paid: { column: own.paidAt } } }),
        ...c.tagsColumn({ column: own.tags }),
        ...c.timestampColumns(each('createdAt', 'updatedAt')),
        ...c.tokenColumn({ column: own.token }),
        ...c.versionColumn({ column: own.version }),
      };
    },
    notes: (own) => common(own),
  });
  for (const attach of attachments(tables)) attach();
  return { ...tables, auditLog, slugHistory };
}
