import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { Case } from '../case.js';
import { compare } from '../compare.js';
import { BY_HAND, SAME_ROWS, WITH_CONCERNS } from '../typed-schemas.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const TSC = join(ROOT, 'node_modules/typescript/bin/tsc');
const FLAGS = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2022'];

/** A project that has the built package installed. */
function makeProject(files: Record<string, string>): string {
  const folder = mkdtempSync(join(tmpdir(), 'drizzle-concerns-types-'));
  mkdirSync(join(folder, 'node_modules'));
  symlinkSync(ROOT, join(folder, 'node_modules/drizzle-concerns'));
  symlinkSync(join(ROOT, 'node_modules/drizzle-orm'), join(folder, 'node_modules/drizzle-orm'));
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return folder;
}

export const types: Case = {
  datasets: [],
  async *lines(bench) {
    const sources = { 'ours.ts': WITH_CONCERNS, 'theirs.ts': BY_HAND, 'same.ts': SAME_ROWS };
    const cwd = makeProject({ ...sources, 'package.json': '{ "type": "module" }' });
    const compile = (file: string): Promise<unknown> =>
      promisify(execFile)(process.execPath, [TSC, ...FLAGS, file], { cwd });
    try {
      await compile('same.ts');
      yield await compare(bench, {
        work: '`tsc` on 100 tables with five concerns each',
        baseline: 'The same columns by hand',
        rounds: 3,
        ours: { run: () => compile('ours.ts') },
        theirs: { run: () => compile('theirs.ts') },
        same: false,
        target: { ratio: 1.5 },
      });
    } finally {
      rmSync(cwd, { recursive: true });
    }
  },
};
