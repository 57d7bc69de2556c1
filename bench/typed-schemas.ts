// Two programs with the same tables, indexes and queries: one with the library and one without.

const TABLES = 100;

function program(head: string, table: (name: string) => string, where: (name: string) => string): string {
  const tables = Array.from({ length: TABLES }, (_, index) => {
    const name = `t${index}`;
    // Types are worked out only where they are used.
    return `export const ${name} = ${table(name)};
      export const ${name}Rows = db.select().from(${name}).where(${where(name)}).then((rows) => rows[0]?.slug.length);
      export const ${name}Insert = db.insert(${name}).values({ title: '', slug: '', ${name}Count: 1 });`;
  });
  const database = `import type { PostgresJsDatabase } from 'drizzle-orm/postgres-js';
    declare const db: PostgresJsDatabase;`;
  return [head, database, ...tables].join('\n');
}

const ownColumns = (name: string): string => `title: text('title').notNull(), ${name}Count: integer('count')`;

export const WITH_CONCERNS = program(
  `import { and } from 'drizzle-orm';
  import { integer, pgTable, text } from 'drizzle-orm/pg-core';
  import { concernIndexes, idColumn, isPublished, notDeleted, publishColumns, slugColumn, softDeleteColumns, timestampColumns }
    from 'drizzle-concerns';`,
  (name) => `pgTable('${name}', {
    ...idColumn(), ${ownColumns(name)}, ...slugColumn({ from: 'title' }),
    ...publishColumns(), ...softDeleteColumns(), ...timestampColumns(),
  }, (t) => concernIndexes(t))`,
  (name) => `and(isPublished(${name}), notDeleted(${name}))`,
);

const time = (name: string): string => `timestamp('${name}', { withTimezone: true, precision: 3 })`;

export const BY_HAND = program(
  `import { and, isNotNull, isNull, lte, sql } from 'drizzle-orm';
  import { index, integer, pgTable, text, timestamp, uniqueIndex } from 'drizzle-orm/pg-core';`,
  (name) => `pgTable('${name}', {
    id: text('id').primaryKey().$defaultFn(() => crypto.randomUUID()), ${ownColumns(name)}, slug: text('slug').notNull(),
    publishedAt: ${time('published_at')}, deletedAt: ${time('deleted_at')},
    createdAt: ${time('created_at')}.notNull().defaultNow(),
    updatedAt: ${time('updated_at')}.notNull().defaultNow().$onUpdate(() => new Date()),
  }, (t) => [
    uniqueIndex().on(t.slug),
    index().on(t.publishedAt).where(isNull(t.deletedAt)),
    index().on(t.deletedAt).where(isNotNull(t.deletedAt)),
  ])`,
  (name) => `and(lte(${name}.publishedAt, sql\`now()\`), isNull(${name}.deletedAt))`,
);

/** Compiles only if the two programs' rows have the same types. */
export const SAME_ROWS = `import type { t0 as ours } from './ours.js';
  import type { t0 as theirs } from './theirs.js';
  type Rows<T extends { $inferSelect: unknown; $inferInsert: unknown }> = [T['$inferSelect'], T['$inferInsert']];
  type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
  export const same: Same<Rows<typeof ours>, Rows<typeof theirs>> = true;`;
