import { pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import {
  concernIndexes,
  consumeSecret,
  createRow,
  findBySecret,
  idColumn,
  issueSecret,
  secretColumn,
  withHooks,
} from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { ways } from '../support/ways.js';

const link = () => ({ ...idColumn({ type: 'identity' }), ...secretColumn({ expiresIn: { hours: 1 } }) });
const links = pgTable('links', link(), (t) => concernIndexes(t));
const hooked = pgTable('hooked', link());
let hookCalls = 0;
withHooks(hooked, { beforeConsumeSecret: () => hookCalls++ });

describeServer('secrets', () => {
  const t = useServer({ links, hooked });

  async function expectOneWinner(table, run) {
    const row = await createRow(t.db, table, {});
    const secret = await issueSecret(t.db, table, row);
    const results = await race(16, () => run(t.db, (db) => consumeSecret(db, table, secret)));
    expect(results.filter(Boolean)).toEqual([row]);
  }

  test.each(ways)('of 16 uses of one secret one gets the row, %s', (_, run) => expectOneWinner(links, run));

  test('a hook runs for the one use that gets the row', async () => {
    await expectOneWinner(hooked, (db, call) => call(db));
    expect(hookCalls).toBe(1);
  });

  test('of 16 secrets issued to one row one works', async () => {
    const row = await createRow(t.db, links, {});
    const secrets = await race(16, () => issueSecret(t.db, links, row));
    expect((await race(16, (i) => findBySecret(t.db, links, secrets[i]))).filter(Boolean)).toHaveLength(1);
  });
});
