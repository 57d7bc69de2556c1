import { getTableName } from 'drizzle-orm';
import { type Database, isTransaction } from '../../drizzle/database.js';
import { failureOf } from '../../drizzle/failure.js';
import type { Router } from '../../drizzle/routing/builders.js';
import { driverResult } from '../../drizzle/routing/results.js';
import type { Statement } from '../../drizzle/routing/statements.js';
import { isTable } from '../../drizzle/tables.js';
import { type Model, modelOf } from '../concern/model.js';
import type { Replacer } from '../concern/replacing.js';
import type { DeleteSteps } from '../concern/steps.js';
import { ScopeError } from '../errors.js';
import { plainOf, scopeOf } from '../scope/scope.js';
import { atomically, runHelper } from '../transaction/transaction.js';
import { takeTurn } from '../transaction/turns.js';
import type { Values } from '../types.js';
import { hookRunnerOf } from '../write/hooks.js';
import { amongChanges } from '../write/locked-rows.js';
import { resolveTarget } from '../write/target.js';
import { routeInsert } from './insert.js';
import { needOf } from './needs.js';
import { selectionOf } from './returning.js';
import { routeDelete, routeUpdate } from './targeted.js';

const UNDEFINED_TABLE = '42P01';

const AROUND = 'To go around the concerns, use unscoped(db).';

/** What to write in place of a clause or a method. */
const INSTEAD: Readonly<Record<string, string>> = {
  'with()': 'Put the query into where() as a subquery, or run it first.',
  'update ... from': 'Use a subquery in set() or where(), or updateEach.',
  'an alias': 'Write to the table itself, and use the alias in a subquery.',
  'insert ... select': 'Run the select first, and pass its rows to values().',
  'overridingSystemValue()': 'Leave the identity out, or make it generatedByDefaultAsIdentity().',
  'bulkInsert()': 'Use insert().values() or createRows.',
  'bulkUpdate()': 'Use updateEach.',
};

function refuse({ name }: Model, { kind }: Statement, need: string, how: string | undefined): never {
  const problem = how
    ? `cannot go with ${how}. ${INSTEAD[how]}`
    : 'cannot be prepared, batched or used as SQL. Await the builder itself, in a transaction if need be.';
  throw new ScopeError(`${name}: this ${kind} needs ${need}, so it ${problem} ${AROUND}`);
}

/** Whether the write is to an alias, and a concern's own SQL has taken that for the name of a table. */
function failsOnAlias({ table, name }: Model, error: unknown): boolean {
  const [alias, failure] = [getTableName(table), failureOf(error)];
  return alias !== name && failure?.code === UNDEFINED_TABLE && (failure.cause as Error).message.includes(alias);
}

/** Sends ordinary writes through the pipeline wherever Drizzle's own statement would leave something out. */
export function createRouter(replacer: Replacer): Router {
  function write(
    db: Database,
    model: Model,
    statement: Statement,
    beforeRemoval?: DeleteSteps,
  ): Promise<Values[] | number> {
    const returning = statement.returning !== undefined;
    if (statement.kind === 'update') return routeUpdate(db, model, statement, replacer, returning);
    if (statement.kind === 'delete') return routeDelete(db, model, statement, replacer, returning, beforeRemoval);
    return routeInsert(db, model, statement, replacer, returning);
  }

  async function route(db: Database, model: Model, statement: Statement): Promise<unknown> {
    const { kind, returning } = statement;
    if (!returning) return driverResult(db, kind, (await write(db, model, statement)) as number);
    const { hasSql, read, pick } = selectionOf(db, model, returning);
    if (!hasSql) return ((await write(db, model, statement)) as Values[]).map(pick);
    // One transaction, so that nothing stays written where the SQL fails.
    return atomically(db, model, async (tx) => {
      let isRead = false;
      const fill: DeleteSteps['fill'] = (inner, changes) => {
        isRead = true;
        return read(inner, amongChanges(model, changes));
      };
      const rows = (await write(tx, model, statement, { fill })) as Values[];
      if (!isRead && rows.length > 0) await read(tx, resolveTarget(model, rows).where);
      return rows.map(pick);
    });
  }

  return {
    ignores: (table) => !isTable(table) || (modelOf(table).concerns.length === 0 && !hookRunnerOf(table)),
    run(db, statement) {
      const model = modelOf(statement.table);
      const need = needOf(db, model, statement, replacer);
      if (need && statement.clause) refuse(model, statement, need, statement.clause);
      if (!need) return undefined;
      const { plain, apply } = scopeOf(db)!;
      const routeOn = (on: Database): Promise<unknown> =>
        route(on, model, statement).catch((error) => {
          throw failsOnAlias(model, error) ? refuse(model, statement, need, 'an alias') : error;
        });
      if (!isTransaction(plain)) return routeOn(db);
      // A helper validates before it takes its turn. Drizzle's writes keep the order in which they were started.
      return runHelper(db, model, (held) => routeOn(apply(held)));
    },
    send(db, send) {
      // Sent at once, it would overtake the routed writes before it, and land in one of their savepoints.
      const plain = plainOf(db);
      return isTransaction(plain) ? takeTurn(plain, send) : send();
    },
    vet(db, statement, how) {
      const model = modelOf(statement.table);
      const need = needOf(db, model, statement, replacer);
      if (need) refuse(model, statement, need, how ?? statement.clause);
    },
  };
}
