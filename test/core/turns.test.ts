import { sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { beforeEach, describe, expect, test } from 'vitest';
import {
  auditTable,
  ConfigError,
  ConflictError,
  concernIndexes,
  createRow,
  defineConcern,
  idColumn,
  regenerateToken,
  retryTransaction,
  scoped,
  tokenColumn,
  updateRows,
  withAudit,
  withHooks,
  withTenant,
} from '../../src/index.js';
import { driver, useDatabase } from '../support/database.js';

let act = {};
beforeEach(() => {
  act = {};
});

const notes = pgTable('notes', { ...idColumn(), title: text().notNull(), edits: integer().notNull().default(0) });
const marks = pgTable('marks', { title: text().primaryKey() });
// So short that a new one is written in a savepoint, in case it collides.
const codes = pgTable('codes', { ...idColumn(), ...tokenColumn({ length: 8 }) }, (t) => concernIndexes(t));
const log = auditTable();
withAudit(notes, log);
withHooks(notes, {
  afterCreate: (call) => act.afterCreate?.(call),
  beforeUpdate: (call) => act.beforeUpdate?.(call),
  afterUpdate: (call) => act.afterUpdate?.(call),
});
withHooks(marks, { afterUpdate: (call) => act.afterMark(call) });
defineConcern({ name: 'restless', update: (_, write) => ({ followUp: async () => act.followUp?.(write) }) }).attach(
  notes,
);

const fixture = useDatabase({ notes, marks, codes, log });
const titles = async (table) => (await fixture.db.select().from(table)).map(({ title }) => title).sort();
const fail = () => {
  throw new Error('no');
};

describe('a hook that calls a helper on the connection of its caller', () => {
  test("works on the caller's transaction, and is undone with the hook's call", async () => {
    await fixture.db.transaction(async (tx) => {
      act.afterCreate = async ({ rows: [{ title }] }) => {
        await createRow(tx, marks, { title });
        if (title === 'bad') fail();
      };
      await createRow(tx, notes, { title: 'good' });
      await expect(createRow(tx, notes, { title: 'bad' })).rejects.toThrow('no');
    });
    expect([await titles(notes), await titles(marks)]).toEqual([['good'], ['good']]);
  });

  if (driver === 'pglite' || driver === 'pg-client')
    test('works on a database of one connection', async () => {
      act.afterCreate = () => createRow(fixture.db, marks, { title: 'mark' });
      await createRow(fixture.db, notes, { title: 'note' });
      expect(await titles(marks)).toEqual(['mark']);

      act.afterCreate = () => withTenant(fixture.db, 'a', async () => {});
      await expect(createRow(fixture.db, notes, { title: 'other' })).rejects.toThrow(ConfigError);
    });

  test('is told from a call that only arrives while the hook runs', async () => {
    await fixture.db.transaction(async (tx) => {
      let entered = () => {};
      const inHook = new Promise((resolve) => {
        entered = resolve;
      });
      act.afterCreate = async (call) => {
        entered();
        await call.tx.execute(sql`select pg_sleep(0.02)`);
        fail();
      };
      const failing = createRow(tx, notes, { title: 'bad' }).catch(() => {});
      await inHook;
      await Promise.all([createRow(tx, marks, { title: 'bystander' }), failing]);
    });
    expect([await titles(notes), await titles(marks)]).toEqual([[], ['bystander']]);
  });

  test('queues like any other once the hook has ended', async () => {
    await fixture.db.transaction(async (tx) => {
      let go = () => {};
      let later = null;
      act.afterCreate = () => {
        later = new Promise((resolve) => {
          go = resolve;
        }).then(() => createRow(tx, marks, { title: 'later' }));
      };
      await createRow(tx, notes, { title: 'note' });
      go();
      await later;
    });
    expect(await titles(marks)).toEqual(['later']);
  });
});

describe('a hook that updates its own row', () => {
  test('goes on until its condition ends it, in savepoints of its own too', async () => {
    const note = await createRow(fixture.db, notes, { title: 'note' });
    act.afterUpdate = ({ rows: [row], tx }) =>
      row.edits < 3 && tx.transaction((inner) => updateRows(inner, notes, row, { edits: row.edits + 1 }));
    await updateRows(fixture.db, notes, note, { edits: 1 });
    expect(await fixture.db.select().from(notes)).toMatchObject([{ edits: 3 }]);
  });

  test('is stopped at a depth of 100, and leaves nothing', async () => {
    const mark = await createRow(fixture.db, marks, { title: 'first' });
    let runs = 0;
    act.afterMark = ({ rows, tx }) => updateRows(tx, marks, rows, { title: `run ${++runs}` });
    const error = await updateRows(fixture.db, marks, mark, { title: 'second' }).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(ConfigError);
    expect(error.message).toContain('marks: afterUpdate is nested in 100 other hooks');
    expect([runs, await titles(marks)]).toEqual([100, ['first']]);
  });
});

test('a retry after a hook is a ConflictError, and the hook has run once', async () => {
  const note = await createRow(fixture.db, notes, { title: 'note' });
  let runs = 0;
  act = { beforeUpdate: () => runs++, followUp: (write) => write.retry() };
  await expect(updateRows(fixture.db, notes, note, { title: 'new' })).rejects.toThrow(ConflictError);
  expect([runs, await titles(notes)]).toEqual([1, ['note']]);
});

describe('savepoints of one transaction', () => {
  const mark = (title) => async (tx) => {
    await tx.insert(marks).values({ title });
    if (title === 'bad') fail();
  };
  const NAMES = ['a', 'bad', 'b'];

  test('take turns in a transaction of the library', async () => {
    await retryTransaction(fixture.db, (tx) => Promise.allSettled(NAMES.map((name) => tx.transaction(mark(name)))));
    expect(await titles(marks)).toEqual(['a', 'b']);
  });

  test("take turns where the caller's transaction is scoped", async () => {
    await fixture.db.transaction((tx) => Promise.allSettled(NAMES.map((name) => scoped(tx).transaction(mark(name)))));
    expect(await titles(marks)).toEqual(['a', 'b']);
  });

  test("take turns as withTenant in the caller's, each with its own setting", async () => {
    const setting = sql`current_setting('drizzle_concerns.tenant')`;
    await fixture.db.transaction((tx) =>
      Promise.allSettled(
        NAMES.map((name) =>
          withTenant(tx, name, async () => {
            await createRow(tx, marks, { title: setting });
            if (name === 'bad') fail();
          }),
        ),
      ),
    );
    expect(await titles(marks)).toEqual(['a', 'b']);
  });

  test('end before their transaction does, where Promise.all has failed', async () => {
    let calls = [];
    const work = (tx) => {
      calls = ['bad', 'a', 'b'].map((name) => tx.transaction(mark(name)));
      return Promise.all(calls);
    };
    await expect(retryTransaction(fixture.db, work)).rejects.toThrow('no');
    await Promise.allSettled(calls);
    expect(await titles(marks)).toEqual([]);
  });

  test('keep no locks, whether their calls succeed or fail', async () => {
    act.afterCreate = ({ rows }) => rows[0].title === 'bad' && fail();
    await fixture.db.transaction(async (tx) => {
      const code = await createRow(tx, codes, {});
      async function locksAfter(rounds) {
        for (let round = 0; round < rounds; round++) {
          await regenerateToken(tx, codes, code);
          await createRow(tx, notes, { title: 'good' });
          await createRow(tx, notes, { title: 'bad' }).catch(() => {});
        }
        return tx.$count(
          sql`pg_locks`,
          sql`locktype = 'transactionid' and pid is not distinct from (
          select pid from pg_locks where transactionid = pg_current_xact_id()::xid)`,
        );
      }
      expect([await locksAfter(1), await locksAfter(100)]).toEqual([1, 1]);
    });
    expect(await fixture.db.$count(notes)).toBe(101);
  });
});
