// The baseline of the `mix` case: one statement for each effect, and no read that a write can do itself.
import { type SQL, sql } from 'drizzle-orm';
import type { Database, Row } from '../test/support/drivers.js';

export interface Start {
  tenant: string;
  project: number;
  task: number;
}

type Send = (statement: SQL) => Promise<Row[]>;

export async function mixByHand(db: Database, { tenant, project, task }: Start): Promise<void> {
  const call = (work: (send: Send) => Promise<unknown>): Promise<unknown> =>
    db.transaction((tx) =>
      work(async (statement) => ((await tx.execute(statement)) as unknown as { rows: Row[] }).rows),
    );
  const live = sql`tenant_id = ${tenant} and deleted_at is null`;
  const inList = sql`${live} and project_id = ${project}`;
  const isTask = sql`${live} and id = ${task}`;
  const lockList = sql`select pg_advisory_xact_lock(3, ${project})`;
  const last = sql`(select coalesce(max(position), 0) from mix_tasks where ${inList})`;
  const countTasks = (by: number): SQL =>
    sql`update mix_projects set tasks_count = tasks_count + ${by} where id = ${project}`;
  const countComments = (
    rows: Row[],
    by: number,
  ): SQL => sql`update mix_tasks set comments_count = comments_count + ${by} * n
    from (select task_id, count(*) as n from json_to_recordset(${JSON.stringify(rows)}) as given(task_id int) group by 1) as counts
    where id = task_id`;
  const audit = (table: string, event: string, rows: Row[]): SQL => sql`
    insert into mix_log (table_name, event, actor, tenant, row_key, changes)
    select ${table}, ${event}, 'kit', ${tenant}, entry ->> 'id', entry from jsonb_array_elements(${JSON.stringify(rows)}) as entry`;
  const freeSlug = (
    base: string,
  ): SQL => sql`(select slug from generate_series(1, 100) as n, concat(${base}::text, '-' || nullif(n, 1)) as free(slug)
    where not exists (select from mix_slugs where table_name = 'mix_tasks' and scope = array[${tenant}] and slug = free.slug) limit 1)`;
  const remember = ([row]: Row[]): SQL => sql`insert into mix_slugs (table_name, scope, slug, row_key, tenant)
    values ('mix_tasks', array[${tenant}], ${row!.slug}, array[${row!.id}], ${tenant})`;
  const update = (set: SQL, where: SQL): SQL => sql`update mix_tasks as task set ${set}, version = task.version + 1
    from (select * from mix_tasks where ${where} for no key update) as old where task.id = old.id
    returning task.*, to_json(old) as old`;

  await call(async (send) => {
    await send(lockList);
    await send(countTasks(1));
    const rows = await send(sql`insert into mix_tasks (tenant_id, project_id, title, slug, position)
      values (${tenant}, ${project}, 'e', ${freeSlug('e')}, ${last} + 1) returning *`);
    await send(remember(rows));
    await send(audit('mix_tasks', 'create', rows));
  });
  await call(async (send) => {
    await send(audit('mix_tasks', 'update', await send(update(sql`notes = 'n'`, sql`${isTask} and version = 1`))));
  });
  await call(async (send) => {
    const rows = await send(update(sql`title = 'f', slug = ${freeSlug('f')}`, isTask));
    await send(remember(rows));
    await send(audit('mix_tasks', 'update', rows));
  });
  await call(async (send) => {
    await send(lockList);
    const rows = await send(update(sql`position = 3`, isTask));
    const from = Number((rows[0]!.old as Row).position);
    await send(sql`update mix_tasks set position = position + ${Math.sign(from - 3)}
      where ${inList} and id <> ${task} and position between ${Math.min(from, 3)} and ${Math.max(from, 3)}`);
    await send(audit('mix_tasks', 'moveTo', rows));
  });
  await call(async (send) => {
    await send(lockList);
    await send(countTasks(-1));
    const rows = await send(update(sql`deleted_at = now(), position = -1`, isTask));
    await send(
      sql`update mix_tasks set position = position - 1 where ${inList} and position > ${(rows[0]!.old as Row).position}`,
    );
    await send(audit('mix_tasks', 'softDelete', rows));
    const gone = await send(
      sql`update mix_comments set deleted_at = now() where ${live} and task_id = ${task} returning *`,
    );
    await send(countComments(gone, -1));
    await send(audit('mix_comments', 'softDelete', gone));
  });
  await call(async (send) => {
    await send(lockList);
    await send(countTasks(1));
    const deleted = sql`tenant_id = ${tenant} and id = ${task} and deleted_at is not null`;
    const rows = await send(update(sql`deleted_at = null, position = ${last} + 1`, deleted));
    await send(audit('mix_tasks', 'restore', rows));
    const back = await send(sql`update mix_comments set deleted_at = null
      where tenant_id = ${tenant} and task_id = ${task} and deleted_at = ${(rows[0]!.old as Row).deleted_at} returning *`);
    await send(countComments(back, 1));
    await send(audit('mix_comments', 'restore', back));
  });
  await call(async (send) => {
    await send(lockList);
    const rows = await send(
      sql`update mix_projects set deleted_at = now() where ${live} and id = ${project} returning *`,
    );
    await send(audit('mix_projects', 'softDelete', rows));
    const children = await send(update(sql`deleted_at = now(), position = -task.position`, inList));
    await send(countTasks(-children.length));
    await send(audit('mix_tasks', 'softDelete', children));
    const ids = children.map(({ id }) => id);
    const gone = await send(
      sql`update mix_comments set deleted_at = now() where ${live} and task_id in ${ids} returning *`,
    );
    await send(countComments(gone, -1));
    await send(audit('mix_comments', 'softDelete', gone));
  });
}
