// A table with many concerns, on a database that is some way off. What counts is the number of round trips.
import {
  auditTable,
  concernIndexes,
  counterColumn,
  createRow,
  createRows,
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
} from 'drizzle-concerns';
import { type AnyPgColumn, index, integer, pgTable, text } from 'drizzle-orm/pg-core';
import { connect, type Database } from '../../test/support/drivers.js';
import type { Bench, Case } from '../case.js';
import { asIs, compare, type Side } from '../compare.js';
import { startDelay } from '../delay.js';
import { mixByHand, type Start } from '../mix-by-hand.js';

const log = auditTable('mix_log');
const history = slugHistoryTable('mix_slugs');
const common = () => ({ ...idColumn({ type: 'identity' }), ...tenantColumn() });
const projects = pgTable(
  'mix_projects',
  {
    ...common(),
    ...counterColumn({ key: 'tasksCount' }),
    ...softDeleteColumns({ cascade: (): AnyPgColumn[] => [tasks.projectId] }),
  },
  (t) => concernIndexes(t),
);
const tasks = pgTable(
  'mix_tasks',
  {
    ...common(),
    projectId: integer('project_id').references(() => projects.id),
    title: text('title').notNull(),
    notes: text('notes'),
    ...slugColumn({ from: 'title', history }),
    ...positionColumn({ scope: 'projectId' }),
    ...versionColumn(),
    ...counterColumn({ key: 'commentsCount' }),
    ...softDeleteColumns({ cascade: (): AnyPgColumn[] => [comments.taskId] }),
  },
  (t) => concernIndexes(t),
);
const comments = pgTable(
  'mix_comments',
  { ...common(), taskId: integer('task_id').references(() => tasks.id), ...softDeleteColumns() },
  (t) => [...concernIndexes(t), index('mix_comments_task_idx').on(t.taskId)],
);
withCounter(tasks, 'projectId', projects.tasksCount);
withCounter(comments, 'taskId', tasks.commentsCount);
for (const table of [projects, tasks, comments]) withAudit(table, log);

let tenants = 0;

/** A new tenant's project, with four tasks and a comment on the first. */
async function start(plain: Database): Promise<Start> {
  const tenant = `t${tenants++}`;
  const db = scoped(plain, { tenant, actor: 'kit' });
  const project = await createRow(db, projects, {});
  const [task] = await createRows(
    db,
    tasks,
    [...'abcd'].map((title) => ({ projectId: project.id, title })),
  );
  await createRow(db, comments, { taskId: task!.id });
  return { tenant, project: project.id, task: task!.id };
}

async function mixed(plain: Database, { tenant, project, task: id }: Start): Promise<void> {
  const db = scoped(plain, { tenant, actor: 'kit' });
  await createRow(db, tasks, { projectId: project, title: 'e' });
  await updateRows(db, tasks, { id, version: 1 }, { notes: 'n' });
  await updateRows(db, tasks, { id }, { title: 'f' });
  await moveTo(db, tasks, { id }, { position: 3 });
  await softDelete(db, tasks, { id });
  await restore(db, tasks, { id });
  await softDelete(db, projects, { id: project });
}

const EFFECTS = `select
  (select json_agg((title, slug, notes, position < 0, version, comments_count, deleted_at is null) order by id) from mix_tasks where tenant_id = $1) as tasks,
  (select json_agg((tasks_count, deleted_at is null)) from mix_projects where tenant_id = $1) as projects,
  (select json_agg(deleted_at is null) from mix_comments where tenant_id = $1) as comments,
  (select json_agg(slug order by slug) from mix_slugs where tenant = $1) as slugs,
  (select json_agg((table_name, event) order by table_name, event) from mix_log where tenant = $1) as entries`;

function side(bench: Bench, calls: typeof mixed): Side<{ effects?: unknown }> {
  let from: Start;
  return {
    prepare: async () => (from = await start(bench.db)),
    run: (db) => calls(db, from).then(() => ({})),
    check: async (result) => (result.effects = await bench.query(EFFECTS, [from.tenant])),
  };
}

export const mix: Case = {
  datasets: [log, history, projects, tasks, comments].map((table) => ({ table })),
  async *lines(bench) {
    const proxy = await startDelay(bench.url, 5);
    const heard: string[] = [];
    const { db, close } = await connect(proxy.url, { driver: 'pg', onStatement: (text) => heard.push(text) });
    const record: Bench['record'] = async (work) => {
      await work(db);
      return heard.splice(0);
    };
    yield compare(
      { ...bench, db, record },
      {
        work: 'Seven calls on a task with seven concerns, 5 ms away, node-postgres',
        baseline: 'The same effects by hand, a statement for each',
        rounds: 15,
        ours: side(bench, mixed),
        theirs: side(bench, mixByHand),
        same: asIs,
        target: { ratio: 1 },
      },
    );
    await close();
    await proxy.stop();
  },
};
