import assert from 'node:assert/strict';
import type { Database } from '../test/support/drivers.js';
import type { Bench, Line } from './case.js';
import { formatRatio, formatTimes, median } from './figures.js';

/** One side of a comparison. Only `run` is timed. Both sides get the same `turn`. */
export interface Side<TResult> {
  prepare?(turn: number): unknown;
  run(db: Database, turn: number): PromiseLike<TResult>;
  check?(result: TResult, turn: number): unknown;
}

export interface Comparison<TResult> {
  work: string;
  baseline: string;
  rounds: number;
  ours: Side<TResult>;
  theirs: Side<TResult>;
  /** What must be equal in the two results of each round. `false` where the sides differ, and check their own. */
  same: ((result: TResult) => unknown) | false;
  /** The most that ours may take: as a multiple of the baseline's median, and in statements. */
  target?: { ratio: number; statements?: number; also?: string };
}

async function sample<TResult>(side: Side<TResult>, db: Database, turn: number): Promise<[number, TResult]> {
  await side.prepare?.(turn);
  const started = performance.now();
  const result = await side.run(db, turn);
  const time = performance.now() - started;
  await side.check?.(result, turn);
  return [time, result];
}

/** Runs the two sides in turns, the first of them changing each round. A fifth as many rounds again warm up. */
export async function compare<TResult>({ db, record }: Bench, comparison: Comparison<TResult>): Promise<Line> {
  const { work, baseline, rounds, same, target } = comparison;
  const sides = [comparison.ours, comparison.theirs];
  const counts: number[] = [];
  for (const side of sides) counts.push((await record((listening) => sample(side, listening, 0))).length);

  const times: [number[], number[]] = [[], []];
  const warmUp = Math.floor(rounds / 5);
  for (let turn = 1; turn <= warmUp + rounds; turn++) {
    const results: TResult[] = [];
    for (const index of turn % 2 ? [0, 1] : [1, 0]) {
      const [time, result] = await sample(sides[index]!, db, turn);
      results.push(result);
      if (turn > warmUp) times[index]!.push(time);
    }
    if (same) assert.deepEqual(same(results[0]!), same(results[1]!), `${work}: the two sides differ`);
  }

  const ratio = median(times[0]) / median(times[1]);
  const line = {
    work,
    baseline,
    ours: formatTimes(times[0]),
    theirs: formatTimes(times[1]),
    ratio: formatRatio(ratio),
    ...(counts[0]! > 0 && { statements: counts.join(' / ') }),
  };
  if (!target) return line;
  const most = target.statements;
  const limits = [target.also, most && `${most} statement${most > 1 ? 's' : ''}`, formatRatio(target.ratio, true)];
  const met = ratio <= target.ratio && counts[0]! <= (most ?? Number.POSITIVE_INFINITY);
  return { ...line, target: limits.filter(Boolean).join('; '), met };
}

export function asIs<TResult>(result: TResult): TResult {
  return result;
}

const RECENT = 10 * 60_000;

/** The rows with each time that was stamped during the run as `'now'`, since no two calls get the same one. */
export function unstamped(rows: readonly object[]): object[] {
  const now = Date.now();
  const plain = (value: unknown): unknown => (value instanceof Date && Math.abs(now - +value) < RECENT ? 'now' : value);
  return rows.map((row) => Object.fromEntries(Object.entries(row).map(([key, value]) => [key, plain(value)])));
}
