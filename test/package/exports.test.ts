import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { build } from 'esbuild';
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { drizzleHomes, root, run, userOptions } from './project.js';

const ENTRIES = ['index', 'models/index', 'http/index', 'testing/index', 'toolkit/index'];
const declarationOf = (entry: string): string => join(root, 'dist/esm', `${entry}.d.ts`);

/** The values and the types that some modules export. */
function exportedNames(...files: string[]): string[] {
  const program = ts.createProgram(files, userOptions);
  const checker = program.getTypeChecker();
  const modules = files.map((file) => checker.getSymbolAtLocation(program.getSourceFile(file)!)!);
  return [...new Set(modules.flatMap((module) => checker.getExportsOfModule(module)).map(({ name }) => name))].sort();
}

describe('the root entry', () => {
  test('has the names of /models and /http, and no others', () => {
    const names = exportedNames(declarationOf('index'));
    expect(names).toEqual(exportedNames(declarationOf('models/index'), declarationOf('http/index')));
    expect(names).toEqual(expect.arrayContaining(['createRow', 'defineList']));
    expect(exportedNames(declarationOf('testing/index')).filter((name) => names.includes(name))).toEqual([]);
  });

  test.each(['esm', 'cjs'])('has the same objects as they do (%s)', (format) => {
    const load = (entry: string): Record<string, unknown> =>
      createRequire(import.meta.url)(join(root, 'dist', format, `${entry}.js`));
    const all = load('index');
    const parts = [...Object.entries(load('models/index')), ...Object.entries(load('http/index'))];
    expect(parts.filter(([name, value]) => all[name] !== value)).toEqual([]);
    expect(all.createRow).toBeTypeOf('function');
  });

  test('imports Drizzle and its declared dependencies alone, and bundles without Node', async () => {
    const { dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
    const options = {
      entryPoints: [join(root, 'dist/esm/index.js')],
      bundle: true,
      write: false,
      format: 'esm' as const,
    };
    const { metafile } = await build({ ...options, packages: 'external', metafile: true });
    const packages = Object.values(metafile.outputs)
      .flatMap(({ imports }) => imports)
      .map(({ path }) => path.split('/', path.startsWith('@') ? 2 : 1).join('/'));
    expect(new Set(packages)).toEqual(new Set([...Object.keys(dependencies), 'drizzle-orm']));
    expect((await build({ ...options, platform: 'browser' })).errors).toEqual([]);
  });

  test('changes neither the globals nor Drizzle when it loads', async () => {
    const script = `
      const modules = [await import('drizzle-orm'), await import('drizzle-orm/pg-core')];
      const classes = [Object, Array, String, Promise, ...modules.flatMap(Object.values)];
      const owners = [globalThis, ...classes.map((value) => value?.prototype).filter(Boolean)];
      const members = () => owners.flatMap((owner) =>
        Reflect.ownKeys(owner).map((key) => [key, Object.getOwnPropertyDescriptor(owner, key).value]));
      // Node defines some globals at their first use.
      Reflect.ownKeys(globalThis).forEach((key) => globalThis[key]);
      const before = members();
      await import('drizzle-concerns');
      const isNew = ([key, value]) => !before.some(([oldKey, old]) => oldKey === key && Object.is(old, value));
      console.log(members().filter(isNew).map(([key]) => key));`;
    expect(await run(root, 'node', '--input-type=module', '--eval', script)).toBe('[]\n');
  });
});

test.each(Object.entries(drizzleHomes))('no name clashes with one of the %s Drizzle', (_version, home) => {
  const drizzle = join(home, 'node_modules/drizzle-orm');
  const theirs = exportedNames(join(drizzle, 'index.d.ts'), join(drizzle, 'pg-core/index.d.ts'));
  expect(theirs).toEqual(expect.arrayContaining(['eq', 'pgTable', 'SQLWrapper']));
  expect(exportedNames(...ENTRIES.map(declarationOf)).filter((name) => theirs.includes(name))).toEqual([]);
});

test('no declaration that an entry reaches says `any`', () => {
  const ours = ts
    .createProgram(ENTRIES.map(declarationOf), userOptions)
    .getSourceFiles()
    .filter(({ fileName }) => !fileName.includes('/node_modules/'));
  const places: string[] = [];
  for (const file of ours) {
    const visit = (node: ts.Node): void => {
      if (node.kind === ts.SyntaxKind.AnyKeyword) {
        places.push(`${file.fileName}:${file.getLineAndCharacterOfPosition(node.end).line + 1}`);
      }
      node.forEachChild(visit);
    };
    visit(file);
  }
  expect(ours.length).toBeGreaterThan(ENTRIES.length);
  expect(places).toEqual([]);
});

test("the installed package's check uses every column set", () => {
  const fixture = readFileSync(join(root, 'test/package/consumer/every-set.ts'), 'utf8');
  const sets = exportedNames(declarationOf('index')).filter((name) => /^[a-z]\w*(Columns?|Table)$/.test(name));
  expect(sets).toContain('slugColumn');
  expect(sets.filter((name) => !fixture.includes(`concerns.${name}(`))).toEqual([]);
});
