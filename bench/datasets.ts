import type { PgTable } from 'drizzle-orm/pg-core';
import * as tables from './tables.js';

export const MILLION = 1_000_000;
export const SIBLINGS = 100_000;
export const LONG_LIST = 100_000;
export const SHORT_LIST = 100;

/** A table, and the SQL that fills it. */
export interface Dataset {
  table: PgTable;
  fill?: string;
}

/** The first tenth share the title "Go". Some are drafts, scheduled, expired or deleted. */
export function fillPosts(count: number): string {
  return `insert into posts (title, slug, published_at, expires_at, deleted_at)
    select title, case when n = 1 then 'go' when title = 'Go' then 'go-' || n else 'post-' || n end,
      case when n % 10 > 0 then now() + (n - ${count} * 0.99) * interval '1 hour' end,
      case when n % 7 = 0 then now() - interval '1 day' when n % 7 = 1 then now() + interval '1 day' end,
      case when n % 19 = 0 then now() end
    from generate_series(1, ${count}) n, lateral (select case when n <= ${count / 10} then 'Go' else 'Post ' || n end) t(title)`;
}

export function fillDrafts(count: number): string {
  return `truncate drafts restart identity;
    insert into drafts (title, slug, expires_at, created_at, updated_at)
    select 'Draft ' || n, 'draft-' || n, '2100-01-01Z', '2020-01-01Z', '2020-01-01Z' from generate_series(1, ${count}) n`;
}

/** Two lists, each named by its length. */
const LISTS = `from unnest(array[${LONG_LIST}, ${SHORT_LIST}]) list, generate_series(1, list) n`;

export const posts: Dataset = { table: tables.posts, fill: fillPosts(MILLION) };
export const drafts: Dataset = { table: tables.drafts };
export const places: Dataset = { table: tables.places };
export const syncedPlaces: Dataset = { table: tables.syncedPlaces };
export const sessions: Dataset = { table: tables.sessions };

export const steps: Dataset = {
  table: tables.steps,
  fill: `insert into steps (list, position) select list, n ${LISTS}`,
};

export const cards: Dataset = {
  table: tables.cards,
  // A key that starts with "f" has six digits.
  fill: `insert into cards (list, rank) select list, 'f' || lpad(n::text, 6, '0') ${LISTS}`,
};

/** `created_at` follows the order in which the rows are stored, and the other columns do not. One `due_at` in 20 is NULL. */
export const tasks: Dataset = {
  table: tables.tasks,
  fill: `select setseed(0.5);
    insert into tasks (title, stage, score, due_at, created_at)
    select 'Task ' || n, floor(random() * 12), floor(random() * 100000),
      case when n % 20 > 0 then '2020-01-01Z'::timestamptz + random() * interval '1000 days' end,
      '2020-01-01Z'::timestamptz + n * interval '1 minute'
    from generate_series(1, ${MILLION}) n`,
};
