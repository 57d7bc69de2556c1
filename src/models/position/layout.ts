/** Where a row wants to be: at a position, or at the low or the high end of the numbers. */
export type Wanted = number | 'low' | 'high';

/**
 * The positions that arriving rows get in a list that will run from `first` to `last`. Rows that name a position get it, or
 * the nearest one that is left. The others fill their end. Rows that want the same place keep their order.
 */
export function slotsFor(arriving: readonly Wanted[], first: number, last: number): number[] {
  const slots = arriving.map(() => Number.NaN);
  const naming = arriving.flatMap((wanted, index) => (typeof wanted === 'number' ? { wanted, index } : []));
  let previous = first - 1;
  for (const [order, { wanted, index }] of naming.sort((a, b) => a.wanted - b.wanted).entries()) {
    previous = Math.min(Math.max(wanted, previous + 1), last - (naming.length - 1 - order));
    slots[index] = previous;
  }
  const taken = new Set(slots);
  const freeFrom = (slot: number, step: number): number => {
    let free = slot + step;
    while (taken.has(free)) free += step;
    return free;
  };
  for (let index = 0, slot = first - 1; index < slots.length; index++) {
    if (arriving[index] === 'low') slots[index] = slot = freeFrom(slot, 1);
  }
  for (let index = slots.length - 1, slot = last + 1; index >= 0; index--) {
    if (arriving[index] === 'high') slots[index] = slot = freeFrom(slot, -1);
  }
  return slots;
}

/** Consecutive positions whose rows all shift by one amount. `by` is `null` for a row that leaves. */
export interface Run {
  start: number;
  end: number;
  by: number | null;
}

/** How the rows from `first` to `last` shift when the positions in `left` are vacated and those in `slots` are filled. */
export function runsFor(first: number, last: number, left: readonly number[], slots: readonly number[]): Run[] {
  const vacated = [...left].sort((a, b) => b - a);
  const filled = [...slots].sort((a, b) => b - a);
  const runs: Run[] = [];
  for (let from = first, to = first; from <= last; ) {
    const leaving = vacated.at(-1) ?? last + 1;
    const arriving = filled.at(-1) ?? Number.POSITIVE_INFINITY;
    if (from === leaving) {
      runs.push({ start: from, end: from, by: null });
      from = vacated.pop()! + 1;
    } else if (to === arriving) {
      to = filled.pop()! + 1;
    } else {
      const size = Math.min(leaving - from, arriving - to);
      runs.push({ start: from, end: from + size - 1, by: to - from });
      from += size;
      to += size;
    }
  }
  return runs;
}
