import { eq } from 'drizzle-orm';
import { pgTable, text } from 'drizzle-orm/pg-core';
import * as v from 'valibot';
import { beforeEach, describe, expect, test } from 'vitest';
import { z } from 'zod';
import {
  allRows,
  ConfigError,
  createRow,
  createRows,
  defineConcern,
  hardDelete,
  idColumn,
  normalized,
  publish,
  publishColumns,
  restore,
  softDelete,
  softDeleteColumns,
  unpublish,
  updateRows,
  ValidationError,
  withHooks,
} from '../../src/index.js';
import { useDatabase } from '../support/database.js';

let calls = [];
let act = {};
beforeEach(() => {
  calls = [];
  act = {};
});
const spy = (name) => async (call) => {
  calls.push(name);
  await act[name]?.(call);
};

const stamping = defineConcern({
  name: 'stamp',
  columns: () => ({ stamp: text() }),
  create: () => act.steps && { fill: spy('fill'), assign: () => ({ stamp: 'filled' }), followUp: spy('followUp') },
  update: () => act.steps && { fill: spy('fill'), followUp: spy('followUp') },
});
const posts = pgTable('posts', {
  ...idColumn({ type: 'identity' }),
  title: normalized(text('title'), 'squish'),
  ...stamping.columns(),
  ...publishColumns(),
  ...softDeleteColumns(),
});
const EVENTS = ['Create', 'Update', 'HardDelete', 'SoftDelete', 'Restore', 'Publish', 'Unpublish'];
const names = ['validateCreate', 'validateUpdate', ...EVENTS.flatMap((event) => [`before${event}`, `after${event}`])];
withHooks(posts, Object.fromEntries(names.map((name) => [name, spy(name)])));
withHooks(posts, { afterPublish: spy('second') });

const log = pgTable('log', { line: text('line') });
const users = pgTable('users', {
  ...idColumn({ type: 'identity' }),
  name: normalized(text('name'), 'whitespace'),
  ...publishColumns(),
});
withHooks(users, {
  validateCreate: z.object({ name: z.string().min(2, 'is too short').toUpperCase() }),
  validateUpdate: v.object({ name: v.optional(v.pipe(v.string(), v.maxLength(4, 'is too long'))) }),
});
withHooks(users, {
  validateCreate: async ({ name }) => (name === 'x' ? [{ field: 'name', message: 'is reserved' }] : []),
});

const t = useDatabase({ posts, log, users });
const fired = async (call) => {
  calls = [];
  await call();
  return calls;
};
const fail = () => Promise.reject(new RangeError('no'));

describe('hooks', () => {
  test('the order is normalise, validate, before-hook, fill, write, follow-up, after-hook', async () => {
    const seen = {};
    act = {
      steps: true,
      validateCreate: (values) => Object.assign(seen, { validated: { ...values } }),
      beforeCreate: async ({ values, tx }) =>
        Object.assign(seen, { values: structuredClone(values), stored: await tx.$count(posts) }),
      afterCreate: ({ rows }) => Object.assign(seen, { rows }),
    };
    const row = await createRow(t.db, posts, { title: ' a  b ' });
    expect(calls).toEqual(['validateCreate', 'beforeCreate', 'fill', 'followUp', 'afterCreate']);
    expect(seen).toEqual({
      validated: { title: 'a b' },
      values: [{ title: 'a b' }],
      stored: 0,
      rows: [{ ...row, stamp: 'filled' }],
    });
    expect(await fired(() => updateRows(t.db, posts, row, { title: 'c' }))).toEqual([
      'validateUpdate',
      'beforeUpdate',
      'fill',
      'followUp',
      'afterUpdate',
    ]);
  });

  test('a call fires its own event alone, and calls of withHooks add up', async () => {
    const row = await createRow(t.db, posts, {});
    expect(await fired(() => publish(t.db, posts, row))).toEqual(['beforePublish', 'afterPublish', 'second']);
    for (const [verb, event] of [
      [unpublish, 'Unpublish'],
      [softDelete, 'SoftDelete'],
      [restore, 'Restore'],
      [hardDelete, 'HardDelete'],
    ]) {
      expect(await fired(() => verb(t.db, posts, row))).toEqual([`before${event}`, `after${event}`]);
    }
  });

  test('a hook runs once, with only the rows that change', async () => {
    await createRows(t.db, posts, [{}, { publishedAt: new Date(0) }, {}]);
    const seen = [];
    const note = ({ rows }) => seen.push(rows.map((row) => [row.id, row.publishedAt !== null]));
    act = { beforePublish: note, afterPublish: note };
    expect(await publish(t.db, posts, allRows, { returning: false })).toBe(2);
    expect(seen).toEqual([
      [
        [1, false],
        [3, false],
      ],
      [
        [1, true],
        [3, true],
      ],
    ]);
    expect(await fired(() => publish(t.db, posts, allRows))).toEqual([]);
    expect(await fired(() => createRows(t.db, posts, []))).toEqual([]);
    expect(await fired(() => t.db.update(posts).set(unpublish.values(posts)))).toEqual([]);
  });

  test.each(['beforeSoftDelete', 'afterSoftDelete'])(
    '%s that throws undoes the call, though the caller commits',
    async (name) => {
      const row = await createRow(t.db, posts, {});
      act[name] = ({ tx }) => tx.insert(log).values({ line: 'hook' }).then(fail);
      await t.db.transaction(async (tx) => {
        await tx.insert(log).values({ line: 'caller' });
        await expect(softDelete(tx, posts, row)).rejects.toThrow(RangeError);
      });
      expect(await t.db.select().from(posts)).toEqual([row]);
      expect(await t.db.select().from(log)).toEqual([{ line: 'caller' }]);
    },
  );

  test('an after-hook that catches its own failed statement does not turn the rollback into a success', async () => {
    act.afterCreate = ({ tx }) => tx.execute('select 1 / 0').catch(() => {});
    await expect(createRow(t.db, posts, {})).rejects.toThrow();
    expect(await t.db.$count(posts)).toBe(0);
  });

  test('Promise.all on one transaction: a call that fails takes no other with it', async () => {
    act.afterCreate = async ({ rows: [{ title }], tx }) => {
      await Promise.all([createRow(tx, log, { line: title }), createRow(tx, log, { line: title })]);
      if (title === 'bad') await fail();
    };
    await t.db.transaction((tx) =>
      Promise.allSettled(
        ['a', 'bad', 'b', 'bad'].flatMap((title) => [
          createRow(tx, posts, { title }),
          createRow(tx, log, { line: 'plain' }),
        ]),
      ),
    );
    expect((await t.db.select().from(posts)).map((row) => row.title).sort()).toEqual(['a', 'b']);
    expect([await t.db.$count(log), await t.db.$count(log, eq(log.line, 'plain'))]).toEqual([8, 4]);
  });

  test('withHooks gives the table back, and refuses what is no hook', () => {
    const table = pgTable('table', { ...idColumn() });
    expect(withHooks(table, {})).toBe(table);
    expect(() => withHooks(table, { afterPublish() {} })).toThrow(
      /table: "afterPublish" is not a hook. Use one of: validateCreate/,
    );
    expect(() => withHooks(table, { afterCreate: 'notify' })).toThrow(ConfigError);
  });
});

describe('validation', () => {
  test('a schema and a function both report, on normalised values', async () => {
    const error = await createRow(t.db, users, { name: ' x ' }).catch((caught) => caught);
    expect(error).toBeInstanceOf(ValidationError);
    expect(error.details).toEqual([
      { field: 'name', message: 'is too short' },
      { field: 'name', message: 'is reserved' },
    ]);
  });

  test('one bad row stops a batch, and is named', async () => {
    await expect(createRows(t.db, users, [{ name: 'kit' }, { name: 'k' }])).rejects.toThrow(
      'The row at index 1: name is too short',
    );
    expect(await t.db.$count(users)).toBe(0);
  });

  test('a schema’s output is not used, and only updateRows validates changes', async () => {
    const row = await createRow(t.db, users, { name: 'longer' });
    expect(row.name).toBe('longer');
    await expect(updateRows(t.db, users, row, { name: 'longest' })).rejects.toThrow('name is too long');
    expect(await publish(t.db, users, row)).toMatchObject([{ name: 'longer' }]);
  });
});
