import type { CreateSteps, CreateWrite, Transaction, Values } from '../../toolkit/index.js';
import { isBlank, sendTogether } from '../../toolkit/index.js';
import { allocate } from './allocate.js';
import { baseOf, randomBase } from './candidates.js';
import { claimSlugs } from './history.js';
import { isUnique, type Slugged } from './options.js';
import { scopeOfRow, scopeReader } from './places.js';
import { freeSlug } from './search.js';
import { type Batch, fillBatch, retryBatch, startAfter, uniqueKeys } from './steps.js';

function createOne(self: Slugged, row: Values): CreateSteps {
  const key = self.keys.slug;
  const made = isBlank(row[key]);
  const search = (from?: number): Values => ({
    [key]: freeSlug(self, scopeOfRow(self, row), baseOf(self, row) || randomBase(self), from),
  });
  return {
    ...(made && { assign: () => search() }),
    collision: {
      keys: uniqueKeys(self),
      partial: isUnique(self, 'live'),
      resolve(_tx, _rows, attempt) {
        if (made) Object.assign(row, search(startAfter(self, attempt)));
        return made;
      },
    },
  };
}

export function createSteps(self: Slugged, { values, hooked, retry }: CreateWrite): CreateSteps {
  const { history } = self.options;
  if (values.length === 1 && !history) return createOne(self, values[0]!);
  const key = self.keys.slug;
  const blank = values.filter((row) => isBlank(row[key]));
  // The insert searches with a snapshot from before its lock. If that slug has since entered history, the call starts again.
  if (values.length === 1 && blank.length === 1 && !hooked)
    return { ...createOne(self, values[0]!), followUp: sendTogether((tx, rows) => claimSlugs(tx, self, rows, retry)) };
  const batch: Batch = {
    claims: [],
    given: [],
    async assign(tx, headroom, from) {
      await allocate(tx, self, batch.claims, batch.given, headroom, from);
      for (const [index, row] of blank.entries()) row[key] = batch.claims[index]!.slug;
    },
  };
  function fill(tx: Transaction): Promise<void> {
    const scopeOf = scopeReader(self);
    for (const row of values) {
      const slug = row[key];
      if (isBlank(slug))
        batch.claims.push({ scope: scopeOf(row), base: baseOf(self, row) || randomBase(self), slug: '', number: 0 });
      else if (typeof slug === 'string') batch.given.push({ scope: scopeOf(row), slug });
    }
    return fillBatch(tx, self, batch);
  }
  return {
    collision: retryBatch(self, uniqueKeys(self), batch),
    ...((blank.length > 0 || history) && { fill }),
    ...(history && { followUp: sendTogether<Values>((tx, rows) => claimSlugs(tx, self, rows)) }),
  };
}
