import { TARGET_BYTES, WITH_VERBS, WITHOUT_VERBS, weigh } from '../bundle.js';
import type { Case } from '../case.js';

const PROGRAMS = [
  ['A bundle with soft delete and publishing, gzipped', WITH_VERBS, TARGET_BYTES.withVerbs],
  ['The same with columns and conditions, and no verbs', WITHOUT_VERBS, TARGET_BYTES.withoutVerbs],
] as const;

export const bundle: Case = {
  datasets: [],
  async *lines() {
    for (const [work, names, most] of PROGRAMS) {
      const { added, dependencies, shares } = await weigh(names);
      const met = added <= most && dependencies.length === 0;
      const parts = Object.entries(shares)
        .sort(([, a], [, b]) => b - a)
        .map(([part, share]) => `${part} ${Math.round(share * 100)}%`);
      const causes = met ? '' : `: ${[...parts, ...dependencies].join(', ')}`;
      const ours = `adds ${(added / 1024).toFixed(1)} KB${causes}`;
      yield { work, baseline: 'Drizzle alone', ours, target: `${most / 1024} KB; no dependency`, met };
    }
  },
};
