import { type SQL, sql } from 'drizzle-orm';
import { type Finding, type Transaction, uncached } from '../../toolkit/index.js';
import { type Slugged, sourceKeys } from './options.js';
import { hasSlug } from './places.js';

/** The rows whose slug is NULL, empty or only white space. */
export function lacksSlug(self: Slugged): SQL {
  return sql`(${self.columns.slug} is null or not ${hasSlug(self)})`;
}

function hiddenSources({ model, options, keys }: Slugged): Finding[] {
  return sourceKeys(options)
    .filter((key) => model.hiddenKeys.includes(key))
    .map((key) => ({
      code: 'hidden_slug_source',
      problem: `${keys.slug} is made from ${key}, which is hidden, so it shows that text.`,
      fix: `Take ${key} out of slugColumn({ from }).`,
    }));
}

async function blankSlugs(self: Slugged, db: Transaction): Promise<Finding[]> {
  const query = db
    .select({ count: sql`count(*)`.mapWith(Number) })
    .from(self.table)
    .where(lacksSlug(self));
  const { count } = (await uncached(query))[0]!;
  if (count === 0) return [];
  const problem = `${count === 1 ? '1 row has' : `${count} rows have`} a blank ${self.keys.slug}.`;
  return [{ code: 'blank_slug', problem, fix: 'Run backfillSlugs(db, table).' }];
}

export async function diagnoseSlugs(self: Slugged, db: Transaction): Promise<Finding[]> {
  return [...hiddenSources(self), ...(await blankSlugs(self, db))];
}
