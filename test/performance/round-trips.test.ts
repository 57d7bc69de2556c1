import { eq } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, expect, test } from 'vitest';
import {
  auditTable,
  concernIndexes,
  counterColumn,
  createRow,
  idColumn,
  moveTo,
  positionColumn,
  restore,
  scoped,
  slugColumn,
  slugHistoryTable,
  softDelete,
  softDeleteColumns,
  tenantColumn,
  updateRows,
  versionColumn,
  withAudit,
  withCounter,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

const log = auditTable();
const history = slugHistoryTable();
const common = () => ({ ...idColumn({ type: 'identity' }), ...tenantColumn() });
const indexes = (t) => concernIndexes(t);
const projects = pgTable(
  'projects',
  { ...common(), ...counterColumn({ key: 'tasksCount' }), ...softDeleteColumns({ cascade: () => [tasks.projectId] }) },
  indexes,
);
const tasks = pgTable(
  'tasks',
  {
    ...common(),
    projectId: integer('project_id').references(() => projects.id),
    title: text('title').notNull(),
    notes: text('notes'),
    ...slugColumn({ from: 'title', history }),
    ...positionColumn({ scope: 'projectId' }),
    ...versionColumn(),
    ...counterColumn({ key: 'commentsCount' }),
    ...softDeleteColumns({ cascade: () => [comments.taskId] }),
  },
  indexes,
);
const comments = pgTable(
  'comments',
  { ...common(), taskId: integer('task_id').references(() => tasks.id), ...softDeleteColumns() },
  indexes,
);
withCounter(tasks, 'projectId', projects.tasksCount);
withCounter(comments, 'taskId', tasks.commentsCount);
for (const table of [projects, tasks, comments]) withAudit(table, log);
const t = useDatabase({ projects, tasks, comments, log, history });

let db: typeof t.db;
let project: typeof projects.$inferSelect;
let task: typeof tasks.$inferSelect;
beforeEach(async () => {
  db = scoped(t.db, { tenant: 'acme', actor: 'kit' });
  project = await createRow(db, projects, {});
  const rows = [];
  for (const title of ['a', 'b', 'c', 'd']) rows.push(await createRow(db, tasks, { projectId: project.id, title }));
  await createRow(db, comments, { taskId: rows[0].id });
  [task] = await db.select().from(tasks).where(eq(tasks.id, rows[0].id));
});

test.each([
  ['a create', 7, () => createRow(db, tasks, { projectId: project.id, title: 'f' })],
  ['an update of a plain column', 4, () => updateRows(db, tasks, task, { notes: 'n' })],
  ['a rename', 7, () => updateRows(db, tasks, task, { title: 'e' })],
  ['moveTo', 7, () => moveTo(db, tasks, task, { position: 3 })],
  ['softDelete', 14, () => softDelete(db, tasks, task)],
  [
    'restore',
    14,
    () => restore(db, tasks, task),
    async () => {
      [task] = await softDelete(db, tasks, task);
    },
  ],
  ['softDelete of its project', 18, () => softDelete(db, projects, project)],
])('%s takes at most %i statements', async (_, most, call, before) => {
  await before?.();
  let result: unknown;
  const sent = await t.record(async () => {
    result = await call();
  });
  expect([result].flat()).toHaveLength(1);
  expect(sent.length, sent.join('\n')).toBeLessThanOrEqual(most);
  expect([sent[0], sent.at(-1)]).toEqual(['begin', 'commit']);
});
