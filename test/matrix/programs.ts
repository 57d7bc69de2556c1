import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The Bun that `npm run test:matrix` installs. npm picks the one package that fits this machine. */
export function bunExecutable(): string {
  const packages = fileURLToPath(new URL('bun/node_modules/@oven', import.meta.url));
  return join(packages, readdirSync(packages)[0]!, 'bin/bun');
}

const NEWER = {
  postgres18: { program: 'pg_config', version: /^PostgreSQL 18\./ },
  node24: { program: 'node', version: /^v24\./ },
};

export type Newer = keyof typeof NEWER;

/** The `bin` folder of a newer PostgreSQL or Node, which `.ci/run` installs under `TEST_PROGRAMS`. */
export function folderOf(name: Newer): string | undefined {
  if (!process.env.TEST_PROGRAMS) return undefined;
  const folder = join(process.env.TEST_PROGRAMS, name, 'bin');
  const found = execFileSync(join(folder, NEWER[name].program), ['--version'], { encoding: 'utf8' });
  if (!NEWER[name].version.test(found)) throw new Error(`${folder} should hold ${name}, but holds ${found}`);
  return folder;
}
