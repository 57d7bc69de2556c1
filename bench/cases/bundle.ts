import { SOFT_DELETE_AND_PUBLISHING, weigh } from '../bundle.js';
import type { Case } from '../case.js';

export const bundle: Case = {
  datasets: [],
  async *lines() {
    const { added, dependencies, shares } = await weigh(SOFT_DELETE_AND_PUBLISHING);
    const parts = Object.entries(shares)
      .sort(([, a], [, b]) => b - a)
      .map(([part, share]) => `${part} ${Math.round(share * 100)}%`);
    yield {
      work: 'A bundle with soft delete and publishing, gzipped',
      baseline: 'Drizzle alone',
      ours: `adds ${(added / 1024).toFixed(1)} KB: ${[...parts, ...dependencies].join(', ')}`,
      target: '8 KB; no dependency',
      met: added <= 8 * 1024 && dependencies.length === 0,
    };
  },
};
