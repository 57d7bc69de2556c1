// Compiles src to dist/esm and dist/cjs, one file per module, so that a bundler can drop the concerns nobody uses.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import './llms.js';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

async function compile(format) {
  const [status] = await once(
    spawn(process.execPath, [tsc, '-p', `tsconfig.${format}.json`], { stdio: 'inherit' }),
    'exit',
  );
  if (status !== 0) process.exitCode = 1;
}

rmSync('dist', { recursive: true, force: true });
await Promise.all([compile('esm'), compile('cjs')]);
writeFileSync('dist/cjs/package.json', `${JSON.stringify({ type: 'commonjs', sideEffects: false })}\n`);
