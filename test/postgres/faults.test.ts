import { getTableName, sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { failureOf } from '../../src/drizzle/failure.js';
import * as c from '../../src/index.js';
import type { Database, Row } from '../support/drivers.js';
import { describeServer, serverDriver as driver, drizzleMajor, runScript, useServer } from '../support/server.js';
import { openPool } from './faults-pool.js';
import { startWire, type Wire } from './faults-wire.js';

const id = () => ({ id: integer('id').primaryKey() });
const log = c.auditTable();
const history = c.slugHistoryTable();
const boards = pgTable('boards', {
  ...id(),
  ...c.counterColumn({ key: 'cardsCount' }),
  ...c.softDeleteColumns({ cascade: () => [cards.boardId] }),
});
const cards = pgTable(
  'cards',
  {
    ...id(),
    boardId: integer('board_id').references(() => boards.id),
    name: text('name'),
    ...c.slugColumn({ history }),
    ...c.positionColumn({ scope: 'boardId' }),
    ...c.softDeleteColumns(),
  },
  (t) => c.concernIndexes(t),
);
const invoices = pgTable('invoices', { ...id(), ...c.sequenceColumns() }, (t) => c.concernIndexes(t));
const notes = pgTable('notes', id());
c.withCounter(cards, 'boardId', boards.cardsCount);
c.withAudit(cards, log);
c.withAudit(boards, log);

let inHook: ((tx: Database) => unknown) | undefined;
const hook = ({ tx }) => inHook?.(tx);
const hooksFor = (...events) =>
  Object.fromEntries(
    events.flatMap((event) => [
      [`before${event}`, hook],
      [`after${event}`, hook],
    ]),
  );
c.withHooks(cards, hooksFor('Create', 'Update', 'MoveTo', 'SoftDelete'));
c.withHooks(boards, hooksFor('SoftDelete'));
c.withHooks(invoices, hooksFor('Create'));

const card = (id, boardId, own) => ({ id, boardId, name: 'Go', ...own });
const CALLS = Object.entries({
  'a batch with slug history and positions': (db) => c.createRows(db, cards, [card(8, 1, { position: 1 }), card(9, 2)]),
  'a rename': (db) => c.updateRows(db, cards, { id: 1 }, { name: 'Stop' }),
  'a move to another list': (db) => c.moveTo(db, cards, { id: 1 }, { before: { id: 4 } }),
  'a cascade with audit and counters': (db) => c.softDelete(db, boards, { id: 1 }),
  'a numbered create': (db) => c.createRow(db, invoices, { id: 1 }),
});

const tables = { log, history, boards, cards, invoices, notes };
const DATA = Object.values(tables)
  .map((table) => `select t::text as row from ${getTableName(table)} t`)
  .join(' union all ');
const HELD = `select locktype from pg_locks join pg_stat_activity using (pid)
  where datname = current_database() and backend_type = 'client backend' and pid <> pg_backend_pid()`;
const CONTROL = /^(begin|commit|savepoint|release)/;

describeServer(`faults on ${driver}`, () => {
  // Autovacuum's lock would be taken for one that a call has left behind.
  const after = ['boards', 'cards', 'invoices'].map((name) => `alter table ${name} set (autovacuum_enabled = false)`);
  const t = useServer(tables, { after: after.join(';') });
  let wire: Wire;
  let db: Database;
  let close: () => Promise<void>;
  let original: Row[];
  const data = () => t.query(`${DATA} order by 1`);
  const note = (tx, id) => tx.insert(notes).values({ id });

  async function seed() {
    inHook = undefined;
    await t.reset();
    await c.createRows(t.db, boards, [{ id: 1 }, { id: 2 }]);
    await c.createRows(t.db, cards, [card(1, 1), card(2, 1), card(3, 1), card(4, 2)]);
    original = await data();
  }

  beforeEach(async () => {
    wire = await startWire(t.directUrl, t.query);
    ({ db, close } = await openPool(wire.url));
    await seed();
  });
  afterEach(async () => {
    await close();
    wire.close();
  });

  // These two end the process when a plain `db.transaction` loses its connection: see the last test.
  const fragile = driver === 'postgres' || (driver === 'pg' && drizzleMajor === 0);
  const transaction = (work) => (fragile ? c.retryTransaction(db, work) : db.transaction(work));
  const ways = [
    ['in autocommit', (call) => call(db)],
    ["in the caller's transaction", (call) => transaction((tx) => note(tx, 1).then(() => call(tx)))],
  ];

  async function statementsOf(run) {
    wire.plan();
    await run();
    const statements = [...wire.statements];
    expect(await data()).not.toEqual(original);
    expect(statements.length).toBeGreaterThan(4);
    await seed();
    return statements;
  }

  async function poolWorks() {
    const ask = () => db.execute(sql`select 1`);
    // postgres.js 3.4 gives the server's last words to the next query of that connection.
    await ask().catch((error) => {
      expect([driver, failureOf(error)?.code]).toEqual(['postgres', '57P01']);
      return ask();
    });
  }

  async function expectNoTrace(step) {
    wire.plan();
    await poolWorks();
    await expect.poll(() => t.query(HELD), { timeout: 20_000, message: step }).toEqual([]);
    expect(await data(), step).toEqual(original);
  }

  describe.each(CALLS)('%s', (_, call) => {
    test.each(ways)('a killed connection at each statement %s', async (_, way) => {
      for (const [at, statement] of (await statementsOf(() => way(call))).entries()) {
        wire.plan('kill', at);
        await expect(way(call), statement).rejects.toBeInstanceOf(Error);
        await expectNoTrace(statement);
      }
      await way(call);
    });

    test.each(ways)('a statement timeout at each statement %s', async (_, way) => {
      for (const [at, statement] of (await statementsOf(() => way(call))).entries()) {
        if (CONTROL.test(statement)) continue;
        wire.plan('timeout', at);
        expect(failureOf(await way(call).catch((error) => error))?.code, statement).toBe('57014');
        await expectNoTrace(statement);
      }
      await way(call);
    });

    /** Makes each hook in turn write and then do `fault`, and gives control back for each. */
    async function* eachHook(fault) {
      let hooks = 0;
      inHook = () => hooks++;
      await statementsOf(() => call(db));
      expect(hooks).toBeGreaterThanOrEqual(2);
      for (let at = 0; at < hooks; at++) {
        let seen = 0;
        inHook = (tx) => seen++ === at && note(tx, 2).then(() => fault(tx));
        yield `hook ${at}`;
      }
    }

    const refusal = new Error('No');
    const refuse = () => Promise.reject(refusal);

    test.each(ways)('a throw from each hook %s', async (_, way) => {
      for await (const step of eachHook(refuse)) {
        await expect(way(call), step).rejects.toBe(refusal);
        await expectNoTrace(step);
      }
    });

    test('a caller who catches a timeout or a throw holds no lock of the call, and commits only their own work', async () => {
      const catching = async (step) => {
        await db.transaction(async (tx) => {
          await note(tx, 1);
          await expect(call(tx), step).rejects.toBeInstanceOf(Error);
          await t.db.transaction(async (other) => {
            await other.execute(sql`lock boards, cards, invoices in exclusive mode nowait`);
          });
          expect(await t.query(`${HELD} and locktype = 'advisory'`), step).toEqual([]);
        });
        expect(await t.query('delete from notes returning id'), step).toEqual([{ id: 1 }]);
        await expectNoTrace(step);
      };
      const statements = await statementsOf(() => db.transaction((tx) => note(tx, 1).then(() => call(tx))));
      for (const [at, statement] of statements.entries()) {
        if (at < 2 || CONTROL.test(statement)) continue;
        wire.plan('timeout', at);
        await catching(statement);
      }
      for await (const step of eachHook(refuse)) await catching(step);
    });

    test.each(ways)('a hook that outlives its connection writes nothing on the next one %s', async (_, way) => {
      let resume: () => void;
      let late: Promise<unknown> | undefined;
      const outlive = async (tx) => {
        const resumed = new Promise((resolve) => {
          resume = resolve;
        });
        await wire.kill();
        await expect.poll(() => t.query(HELD), { timeout: 20_000 }).toEqual([]);
        // node-postgres keeps the call waiting for its hook. postgres.js fails it at once, and reconnects.
        late = (driver === 'pg' ? Promise.resolve() : resumed).then(() => note(tx, 3));
        await late.catch(() => {});
      };
      for await (const step of eachHook(outlive)) {
        late = undefined;
        await expect(way(call), step).rejects.toBeInstanceOf(Error);
        await expect.poll(() => Boolean(late), { timeout: 20_000 }).toBe(true);
        await poolWorks();
        resume();
        await expect(late, step).rejects.toBeInstanceOf(Error);
        await expectNoTrace(step);
      }
    });
  });

  test.each(['kill', 'reset'])(
    'withTenant, with a savepoint inside, survives a %s at each statement',
    async (fault) => {
      const run = () => c.withTenant(db, 'a', (tx) => tx.transaction((inner) => note(inner, 1)));
      for (const [at, statement] of (await statementsOf(run)).entries()) {
        wire.plan(fault, at);
        await expect(run(), statement).rejects.toBeInstanceOf(Error);
        await expectNoTrace(statement);
      }
    },
  );

  test('an after-hook that swallows its own failed statement leaves nothing written', async () => {
    let hooks = 0;
    inHook = (tx) => hooks++ === 1 && tx.execute(sql`select 1 / 0`).catch(() => {});
    const [{ status }] = await Promise.allSettled([c.createRow(db, invoices, { id: 1 })]);
    expect(status).toBe('rejected');
    await expectNoTrace('afterCreate');
  });

  test("what a killed connection does to plain Drizzle's transaction", async () => {
    const outcome = await runScript(new URL('./faults-plain.ts', import.meta.url), [t.directUrl]);
    expect(outcome).toBe(fragile ? 'an uncaught exception' : 'nothing');
  });
});
