// Installs from the lockfile in each given folder (by default this one), unless its packages are there already.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const readJson = (...path) => (existsSync(join(...path)) ? JSON.parse(readFileSync(join(...path), 'utf8')) : undefined);

function isInstalled(folder) {
  const { packages } = readJson(folder, 'package-lock.json');
  const { dependencies, devDependencies } = packages[''];
  return Object.keys({ ...dependencies, ...devDependencies })
    .map((name) => `node_modules/${name}`)
    .every((path) => readJson(folder, path, 'package.json')?.version === packages[path].version);
}

for (const folder of process.argv.length > 2 ? process.argv.slice(2) : ['.']) {
  if (isInstalled(folder)) continue;
  console.log(`Installing the packages of ${join(folder, 'package-lock.json')}`);
  execSync('npm install --no-save --include=dev --ignore-scripts --no-audit --no-fund', {
    cwd: folder,
    stdio: 'inherit',
  });
}
