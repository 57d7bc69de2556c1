import assert from 'node:assert/strict';
import { createRow } from 'drizzle-concerns';
import * as byHand from '../by-hand.js';
import type { Case } from '../case.js';
import { compare, type Side, unstamped } from '../compare.js';
import * as datasets from '../datasets.js';
import { posts } from '../tables.js';

type Post = typeof posts.$inferSelect;

export const create: Case = {
  datasets: [datasets.posts],
  async *lines(bench) {
    const prepare = (turn: number): unknown => bench.query(`delete from posts where slug = 'fresh-title-${turn}'`);
    const fresh: Side<Post> = { prepare, run: (db, turn) => createRow(db, posts, { title: `Fresh title ${turn}` }) };
    yield compare(bench, {
      work: '`createRow` with a slug, 1M rows',
      baseline: 'An insert with a ready slug',
      rounds: 2000,
      ours: fresh,
      theirs: { prepare, run: (db, turn) => byHand.insertPost(db, `Fresh title ${turn}`, `fresh-title-${turn}`) },
      same: ({ id: _, ...row }) => unstamped([row]),
      target: { ratio: 2, statements: 1 },
    });
    yield compare(bench, {
      work: 'The same with 100,000 siblings',
      baseline: 'Itself with no sibling',
      rounds: 2000,
      ours: {
        prepare,
        run: (db) => createRow(db, posts, { title: 'Go' }),
        check: ({ slug }, turn) => assert.equal(slug, `go-${datasets.SIBLINGS + turn + 1}`),
      },
      theirs: { ...fresh, check: ({ slug }, turn) => assert.equal(slug, `fresh-title-${turn}`) },
      same: false,
      target: { ratio: 3 },
    });
  },
};
