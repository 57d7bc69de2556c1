import { boolean, pgTable, text } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  allRows,
  ConfigError,
  createRow,
  createRows,
  disable,
  enable,
  enabledColumn,
  idColumn,
  isEnabled,
  toggleEnabled,
  withHooks,
} from '../../src/index.js';
import { expectAgreement } from '../support/agreement.js';
import { useDatabase } from '../support/database.js';

const flags = pgTable('flags', { ...idColumn({ type: 'identity' }), ...enabledColumn({ column: boolean('is_on') }) });
const settings = pgTable('settings', {
  ...idColumn({ type: 'identity' }),
  ...enabledColumn(),
  ...enabledColumn({ key: 'mail', default: true }),
  ...enabledColumn({ key: 'push', default: true, column: boolean() }),
  bare: boolean('bare'),
});
const calls = [];
withHooks(settings, {
  afterEnable: () => calls.push('enable'),
  afterDisable: () => calls.push('disable'),
  beforeToggleEnabled: () => calls.push('toggle'),
});

const t = useDatabase({ flags, settings });
const VALUES = [true, false, null];
const stored = async () => (await t.db.select().from(flags).orderBy(flags.id)).map((row) => row.enabled);
const seed = () =>
  createRows(
    t.db,
    flags,
    VALUES.map((enabled) => ({ enabled })),
  );

test('a switch starts off unless told', async () => {
  expect(await createRow(t.db, settings, {})).toMatchObject({ enabled: false, mail: true, push: true });
  for (const options of [{ default: 'yes' }, { column: text() }])
    expect(() => enabledColumn(options)).toThrow(ConfigError);
});

test.each([
  [enable, 2, [true, true, true]],
  [disable, 1, [false, false, null]],
  [toggleEnabled, 3, [false, true, true]],
])('%o counts NULL as off, in one statement and as `.values`', async (verb, changed, expected) => {
  await seed();
  const statements = await t.record(async () => expect(await verb(t.db, flags, allRows)).toHaveLength(changed));
  expect(statements).toHaveLength(1);
  expect(await stored()).toEqual(expected);
  await t.reset();
  await seed();
  await t.db.update(flags).set(verb.values(flags));
  expect(await stored()).toEqual(expected.map(Boolean));
});

test('`key` picks one of several switches, and each verb fires its own hooks', async () => {
  const row = await createRow(t.db, settings, {});
  await expect(enable(t.db, settings, row)).rejects.toThrow(ConfigError);
  expect(await enable(t.db, settings, row, { key: 'mail' })).toEqual([]);
  await disable(t.db, settings, row, { key: 'mail' });
  expect(await toggleEnabled(t.db, settings, row, { key: 'enabled' })).toEqual([
    { ...row, enabled: true, mail: false },
  ]);
  expect(calls).toEqual(['disable', 'toggle']);
});

test('isEnabled is true alone, and agrees with `.matches` and with its complement', async () => {
  const [on] = await seed();
  expect(await t.db.select().from(flags).where(isEnabled(flags))).toEqual([on]);
  const value = fc.constantFrom(...VALUES);
  const rows = fc.record({ enabled: fc.boolean(), push: value, bare: value });
  await createRows(t.db, settings, fc.sample(rows, { seed: 7, numRuns: 12 }));
  const conditions = fc.constantFrom('enabled', 'push', 'bare').map((key) => isEnabled(settings[key]));
  await expectAgreement(t.db, settings, conditions);
});
