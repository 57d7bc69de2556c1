/** Empties every table, restarts every sequence and refreshes materialised views, sparing those of extensions. */
export const RESET_DATABASE = `do $$
declare
  own oid[] := array(
    select c.oid from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where c.relkind in ('r', 'p', 'S', 'm') and n.nspname !~ '^pg_' and n.nspname <> 'information_schema'
      and not exists (select from pg_depend where classid = 'pg_class'::regclass and objid = c.oid and deptype = 'e')
  );
  command text;
begin
  for command in
    select text from (
      select 1, 0::oid, 'truncate ' || string_agg(oid::regclass::text, ', ') || ' cascade'
      from pg_class where oid = any(own) and relkind in ('r', 'p') having count(*) > 0
      union all
      select 2, oid, 'alter sequence ' || oid::regclass || ' restart'
      from pg_class where oid = any(own) and relkind = 'S'
      union all
      select 3, oid, 'refresh materialized view ' || oid::regclass
      from pg_class where oid = any(own) and relkind = 'm' and relispopulated
    ) commands (step, age, text) order by step, age
  loop
    execute command;
  end loop;
end $$`;
