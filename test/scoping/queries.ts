import { count, eq, exists, gt, inArray, isNull, not, notExists, or, sql } from 'drizzle-orm';
import { alias, QueryBuilder } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { drizzleMajor } from '../support/database.js';
import { drizzleHas } from '../support/features.js';
import { tables } from './schema.js';

// Queries are drawn as plain data, and built later: once by the scoped database and once by the plain one.

const tableName = fc.constantFrom(...Object.keys(tables));
const small = fc.integer({ min: 1, max: 6 });
const depth = { maxDepth: 2, depthIdentifier: 'query' };
const tagged = (kind, shape = {}) => fc.record({ kind: fc.constant(kind), ...shape }, { noNullPrototype: true });

const { select, source, condition } = fc.letrec((tie) => ({
  source: fc.oneof(
    depth,
    { weight: 3, arbitrary: tagged('table', { table: tableName, aliased: fc.boolean() }) },
    tagged('subquery', { select: tie('select') }),
    tagged('cte', { select: tie('select') }),
  ),
  condition: fc.oneof(
    depth,
    fc.oneof(tagged('none'), tagged('rawOr', { value: small }), tagged('or', { value: small })),
    tagged('exists', { table: tableName, negated: fc.boolean(), bare: fc.boolean() }),
    tagged('in', { select: tie('select') }),
    tagged('count', { table: tableName, value: fc.nat(3) }),
  ),
  join: fc.oneof(
    {
      weight: 5,
      arbitrary: fc.record({
        kind: fc.constantFrom(
          'innerJoin',
          'leftJoin',
          'rightJoin',
          'fullJoin',
          ...(drizzleHas.crossJoin ? ['crossJoin'] : []),
        ),
        source: tie('source'),
      }),
    },
    ...(drizzleHas.lateralJoins
      ? [
          fc.record({
            kind: fc.constantFrom('leftJoinLateral', 'innerJoinLateral', 'crossJoinLateral'),
            table: tableName,
          }),
        ]
      : []),
  ),
  select: fc.record({
    from: tie('source'),
    joins: fc.array(tie('join'), { maxLength: 3, depthIdentifier: 'query' }),
    where: tie('condition'),
    form: fc.constantFrom('plain', 'plain', 'distinct', 'grouped'),
    other: fc.option(
      fc.record({
        kind: fc.constantFrom('union', 'unionAll', 'intersect', 'except'),
        table: tableName,
        bare: fc.boolean(),
      }),
      { freq: 2 },
    ),
  }),
}));

const RELATIONS = {
  users: { posts: 'posts' },
  posts: { user: 'users', notes: 'notes', ...(drizzleMajor === 1 && { labels: 'labels' }) },
  notes: { post: 'posts' },
  labels: {},
};

/** Relations to follow, `levels` deep. `node` draws what stands at each. */
function related(table, levels, node) {
  const entries = levels > 0 ? Object.entries(RELATIONS[table]) : [];
  return fc.record(Object.fromEntries(entries.map(([key, target]) => [key, node(target, levels - 1)])), {
    requiredKeys: [],
    noNullPrototype: true,
  });
}

const filter = (table, levels) =>
  fc.oneof(
    fc.boolean(),
    related(table, levels, filter).map((nested) => ({ ...nested, id: { gt: 1 } })),
  );

const relational = (table, levels) =>
  fc
    .record(
      {
        with: related(table, levels, relational),
        limit: small,
        ...(drizzleMajor === 1 && { where: related(table, 2, filter) }),
      },
      { requiredKeys: ['with'], noNullPrototype: true },
    )
    .map((config) => ({ ...config, orderBy: ({ id }, { desc }) => desc(id) }));

export const anyQuery = fc.oneof(
  { weight: 6, arbitrary: tagged('select', { select, prepared: fc.boolean() }) },
  tagged('count', { table: tableName, where: condition }),
  fc
    .constantFrom('users', 'posts', 'notes')
    .chain((table) => tagged('relational', { table: fc.constant(table), config: relational(table, 3) })),
  tagged('delete', { table: tableName, where: condition }),
  tagged('update', { table: tableName, where: condition, from: fc.option(source) }),
  tagged('insertSelect', { table: tableName }),
);

/** Builds one drawn query with a database. Every source has the fields `id` and `ref`. */
export function build(db, query) {
  let names = 0;
  const name = () => `s${names++}`;
  const builder = (bare) => (bare ? new QueryBuilder() : db);

  function buildSource({ kind, table, aliased, select }, level) {
    if (kind === 'subquery') return buildSelect(select).as(name());
    if (kind === 'cte') return level.ctes[level.ctes.push(db.$with(name()).as(buildSelect(select))) - 1];
    const needsAlias = aliased || level.used.has(table);
    level.used.add(table);
    return needsAlias ? alias(tables[table], name()) : tables[table];
  }

  function buildCondition({ kind, value, table, negated, bare, select }, { id, ref }) {
    if (kind === 'rawOr') return sql`${id} = ${value} or ${ref} > 2`;
    if (kind === 'or') return or(isNull(ref), not(eq(id, value)));
    if (kind === 'in') return inArray(id, db.select({ id: sql`inside.first` }).from(renamed(select, 'inside')));
    if (kind === 'count') return gt(db.$count(tables[table]), value);
    if (kind !== 'exists') return undefined;
    const inner = alias(tables[table], name());
    return (negated ? notExists : exists)(builder(bare).select().from(inner).where(eq(inner.ref, id)));
  }

  const renamed = (select, as) => buildSelect(select, 'first').as(as);

  function buildSelect({ from, joins, where, form, other }, idName = name()) {
    const level = { ctes: [], used: new Set() };
    const sources = [buildSource(from, level)];
    for (const { source, table } of joins) {
      if (source) sources.push(buildSource(source, level));
      else {
        const inner = alias(tables[table], name());
        sources.push(
          db
            .select(fieldsOf(inner))
            .from(inner)
            .where(eq(inner.ref, sources.at(-1).id))
            .as(name()),
        );
      }
    }
    const [first, last] = [sources[0], sources.at(-1)];
    const fields = fieldsOf({ id: first.id, ref: form === 'grouped' ? count(last.id) : last.id }, idName);
    let select = db
      .with(...level.ctes)
      [form === 'distinct' ? 'selectDistinct' : 'select'](fields)
      .from(first);
    for (const [index, { kind }] of joins.entries()) {
      const on = kind.endsWith('Lateral') ? sql`true` : eq(sources[index + 1].ref, sources[index].id);
      select = select[kind](sources[index + 1], kind.startsWith('cross') ? undefined : on);
    }
    select = select.where(buildCondition(where, last));
    if (form === 'grouped') select = select.groupBy(sql`1`);
    if (!other) return select;
    return select[other.kind](builder(other.bare).select(fieldsOf(tables[other.table])).from(tables[other.table]));
  }

  // Each field has a name of its own, since Drizzle does not qualify those of a subquery.
  const fieldsOf = ({ id, ref }, idName = name()) => ({
    id: sql`${id}::int`.as(idName),
    ref: sql`${ref}::int`.as(name()),
  });

  const table = tables[query.table];
  switch (query.kind) {
    case 'select':
      return query.prepared ? buildSelect(query.select).prepare('').execute() : buildSelect(query.select);
    case 'count':
      return db.$count(table, buildCondition(query.where, table));
    case 'relational':
      return db.query[query.table].findMany(query.config);
    case 'delete':
      return db.delete(table).where(buildCondition(query.where, table)).returning();
    case 'insertSelect':
      return db
        .insert(tables.labels)
        .select((qb) =>
          qb.select({ id: sql`${table.id} + 100`.as('id'), ref: table.ref, name: sql`'copy'`.as('name') }).from(table),
        )
        .returning();
    default: {
      const level = { ctes: [], used: new Set([query.table]) };
      const from = query.from && buildSource(query.from, level);
      const update = db
        .with(...level.ctes)
        .update(table)
        .set({ ref: 99 });
      const where = buildCondition(query.where, table) ?? sql`true`;
      const rows = from ? update.from(from).where(sql`${table.id} = ${from.ref} and (${where})`) : update.where(where);
      return rows.returning({ id: table.id });
    }
  }
}
