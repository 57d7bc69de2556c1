import { execFile } from 'node:child_process';
import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** The folder whose node_modules holds each version of Drizzle. */
export const drizzleHomes = {
  stable: root,
  rc: join(root, 'test/matrix/rc'),
  oldest: join(root, 'test/matrix/oldest'),
};

/** What a careful user has in tsconfig.json. */
export const userOptions: ts.CompilerOptions = {
  strict: true,
  target: ts.ScriptTarget.ES2022,
  module: ts.ModuleKind.NodeNext,
  skipLibCheck: true,
  types: [],
};

// npm hands its settings for this project down to child processes, and vitest its own.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_config_local_prefix|npm_package_|NODE_PATH|VITEST)/.test(name),
  ),
);

/** Runs a program and gives what it printed. A failure carries all of its output. */
export function run(cwd: string, program: string, ...args: string[]): Promise<string> {
  return new Promise((resolve, reject) => {
    execFile(program, args, { cwd, env }, (error, stdout) => {
      if (error) reject(new Error(`${error.message}\n${stdout}`));
      else resolve(stdout);
    });
  });
}

/** Copies what a clone would hold if the working tree were committed. */
export async function copyProject(target: string): Promise<void> {
  const files = await run(root, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0')) {
    if (file && existsSync(join(root, file))) cpSync(join(root, file), join(target, file));
  }
}

/** `name@version`, as installed under `home`. */
export function pinned(home: string, name: string): string {
  return `${name}@${JSON.parse(readFileSync(join(home, 'node_modules', name, 'package.json'), 'utf8')).version}`;
}
