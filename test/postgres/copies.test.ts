import { eq, sql } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { deadlocksOf, describeServer, race, useServer } from '../support/server.js';
import { whileHeld } from './while-held.js';

const id = () => c.idColumn({ type: 'identity' });
const agents = pgTable('agents', { ...id(), ...c.counterColumn() });
const teams = pgTable('teams', { ...id(), ...c.counterColumn() });
const boards = pgTable(
  'boards',
  {
    ...id(),
    teamId: integer('team_id').references(() => teams.id),
    name: text('name'),
    edition: integer('edition').notNull().default(0),
    ...c.slugColumn(),
    ...c.sequenceColumns(),
    ...c.counterColumn(),
  },
  (t) => c.concernIndexes(t),
);
const cards = pgTable('cards', {
  ...id(),
  boardId: integer('board_id').references(() => boards.id),
  agentId: integer('agent_id').references(() => agents.id),
  edition: integer('edition').notNull().default(0),
  ...c.positionColumn({ scope: 'agentId' }),
});
c.withCounter(boards, 'teamId', teams.count);
c.withCounter(cards, 'boardId', boards.count);
c.withCounter(cards, 'agentId', agents.count);

describeServer('copies', () => {
  const schema = { agents, teams, boards, cards };
  const t = useServer(schema);
  const copy = (db = t.db) => c.duplicateRow(db, boards, { id: 1 }, { children: [cards.boardId] });

  async function seed() {
    await c.createRow(t.db, agents, {});
    await c.createRow(t.db, teams, {});
    await c.createRow(t.db, boards, { name: 'Plan', teamId: 1 });
    await c.createRows(t.db, cards, Array(3).fill({ boardId: 1, agentId: 1 }));
  }

  test("a copy takes its children's locks before its own parent's", async () => {
    await seed();
    const before = await deadlocksOf(t);
    await whileHeld(
      t,
      (tx) => c.createRow(tx, cards, { agentId: 1 }),
      copy,
      // The copy is waiting for the agent's list. If it held the team by now, this would deadlock.
      (tx) => tx.execute(sql`select from teams for no key update nowait`),
    );
    expect(await deadlocksOf(t)).toBe(before);
    expect(await c.checkDatabase(t.db, schema)).toEqual([]);
  });

  test('copies beside edits each show one moment, with slugs and numbers of their own', async () => {
    await seed();
    const edit = () =>
      t.db.transaction(async (tx) => {
        await c.updateRows(tx, cards, eq(cards.boardId, 1), { edition: sql`${cards.edition} + 1` });
        await c.updateRows(tx, boards, { id: 1 }, { edition: sql`${boards.edition} + 1` });
      });
    await race(48, (index) => (index % 2 ? edit() : copy()));
    const torn = 'select 1 from cards join boards on boards.id = board_id where cards.edition <> boards.edition';
    expect(await t.query(torn)).toEqual([]);
    const [found] = await t.query(
      'select count(distinct slug)::int as slugs, max(sequence) as last, min(count) as cards, count(distinct edition) > 1 as raced from boards',
    );
    expect(found).toEqual({ slugs: 25, last: 25, cards: 3, raced: true });
    expect(await c.checkDatabase(t.db, schema)).toEqual([]);
  });
});
