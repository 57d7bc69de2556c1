import { sql } from 'drizzle-orm';
import type { Database } from '../../drizzle/database.js';
import type { Conflict, Statement } from '../../drizzle/routing/statements.js';
import { withTag } from '../../drizzle/sql.js';
import type { Model } from '../concern/model.js';
import { type Replacer, replacerOfUpdate } from '../concern/replacing.js';
import type { Values } from '../types.js';
import { type ConflictClause, insertOnConflict } from '../upsert/on-conflict.js';
import { allOf } from '../values/condition.js';
import { isExpression } from '../values/values.js';
import { createRows } from '../write/create.js';
import type { Change } from '../write/plan-update.js';
import { storable, writable } from './needs.js';

/** The clause, whose `set` means what it would in an update. */
function clauseOf(model: Model, conflict: Conflict, replacer: Replacer): ConflictClause {
  if (!conflict.set) return conflict;
  const set = writable(model, conflict.set);
  const self = replacerOfUpdate(model, set, replacer);
  if (!self) return { ...conflict, set };
  const changesFor = (values: Values, withDeleted = false): Change[] =>
    replacer(self)!.update!(self, values, { withDeleted });
  // A value that restores asks for the hidden rows. SQL, such as `excluded.deleted_at`, may only be carried along.
  const restores =
    !Object.values(self.keys).some((key) => isExpression(set[key])) &&
    changesFor(set).some(({ withDeleted }) => withDeleted);
  const lift = restores ? withTag(sql`true or ${Object.values(self.columns)[0]} is null`, self.name) : undefined;
  return {
    ...conflict,
    set,
    setWhere: allOf(conflict.setWhere, lift),
    changes: ({ set: values, where, lifts, withDeleted }) =>
      changesFor(values, withDeleted && !restores).map((change) => ({
        lifts,
        ...change,
        where: allOf(where, change.where),
      })),
  };
}

/** An ordinary insert as `createRows`, or as an upsert. */
export async function routeInsert(
  db: Database,
  model: Model,
  { rows, conflict }: Statement,
  replacer: Replacer,
  returning: boolean,
): Promise<Values[] | number> {
  const values = rows!.map((row) => storable(model, row));
  if (!conflict) return createRows(db, model.table, values, { returning });
  const written = await insertOnConflict(db, model.table, values, clauseOf(model, conflict as Conflict, replacer));
  return returning ? written : written.length;
}
