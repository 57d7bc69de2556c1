import assert from 'node:assert/strict';
import { moveHigher, moveTo, moveToTop } from 'drizzle-concerns';
import type { Database } from '../../test/support/drivers.js';
import type { Bench, Case } from '../case.js';
import { compare, type Side } from '../compare.js';
import * as datasets from '../datasets.js';
import { cards, steps } from '../tables.js';

const { LONG_LIST, SHORT_LIST } = datasets;

async function idOf({ query }: Bench, rest: string): Promise<number> {
  const [row] = await query(`select id from ${rest} limit 1`);
  return Number(row!.id);
}

type Step = (db: Database, id: number, position: number) => Promise<{ id: number; position: number }[]>;

const STEPS: Record<string, Step> = {
  moveHigher: (db, id) => moveHigher(db, steps, { id }),
  moveTo: (db, id, position) => moveTo(db, steps, { id }, { position }),
};

/** Moves a row from anywhere in the list one step up. */
function step(bench: Bench, move: Step, list: number): Side<unknown> {
  const from = (turn: number): number => 2 + ((turn * 7919) % (list - 1));
  let id = 0;
  return {
    async prepare(turn) {
      id = await idOf(bench, `steps where list = ${list} and position = ${from(turn)}`);
    },
    run: (db, turn) => move(db, id, from(turn) - 1),
    check: (rows, turn) => assert.deepEqual(rows, [{ id, list, position: from(turn) - 1 }]),
  };
}

/** Moves the last row to the top. */
function leap(bench: Bench, list: number): Side<unknown> {
  let id = 0;
  return {
    async prepare() {
      id = await idOf(bench, `cards where list = ${list} order by rank desc`);
    },
    run: (db) => moveToTop(db, cards, { id }),
    check: async () => assert.equal(await idOf(bench, `cards where list = ${list} order by rank`), id),
  };
}

export const moves: Case = {
  datasets: [datasets.steps, datasets.cards],
  async *lines(bench) {
    const common = { baseline: 'Itself in a list of 100', rounds: 500, same: false } as const;
    for (const [name, move] of Object.entries(STEPS)) {
      yield compare(bench, {
        ...common,
        work: `\`${name}\` by one step, list of 100,000`,
        ours: step(bench, move, LONG_LIST),
        theirs: step(bench, move, SHORT_LIST),
        target: { ratio: 1.5, statements: 5 },
      });
    }
    yield compare(bench, {
      ...common,
      work: 'A rank move to the top, list of 100,000',
      ours: leap(bench, LONG_LIST),
      theirs: leap(bench, SHORT_LIST),
      target: { ratio: 1.5 },
    });
  },
};
