import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import ts from 'typescript';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { compile } from '../support/compile.js';
import { quickStartOf } from '../support/markdown.js';
import { copyProject, drizzleHomes, pinned, root, run, userOptions } from './project.js';

const scratch = mkdtempSync(join(tmpdir(), 'drizzle-concerns-package-'));
const clone = join(scratch, 'clone');
const tarball = join(scratch, 'package.tgz');
const quickStart = quickStartOf(readFileSync(join(root, 'README.md'), 'utf8'));
// The oldest lines that `createTestDb` takes. PGlite 0.2.0 works too, but prints to the output that these tests read.
const OLDEST_TOOLS = ['drizzle-kit@0.30.0', '@electric-sql/pglite@0.2.17'];
const tool = (name: string): string => join(root, 'node_modules/.bin', name);

beforeAll(async () => {
  await copyProject(clone);
  await run(clone, 'git', 'init');
  await run(clone, 'git', 'add', '.');
  await run(clone, 'git', '-c', 'user.name=Test', '-c', 'user.email=test@example.com', 'commit', '-qm', 'Snapshot');
  symlinkSync(join(root, 'node_modules'), join(clone, 'node_modules'));
  await run(clone, 'npm', 'pack');
  cpSync(join(clone, readdirSync(clone).find((file) => file.endsWith('.tgz'))!), tarball);
});
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

async function newProject(...packages: string[]): Promise<string> {
  const folder = mkdtempSync(join(scratch, 'user-'));
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  await run(folder, 'npm', 'install', '--prefer-offline', ...packages);
  return folder;
}

/** CommonJS has no top-level await. */
function insideFunction(code: string): string {
  const { statements } = ts.createSourceFile('code.ts', code, ts.ScriptTarget.ES2022);
  const importsEnd = statements.findLast(ts.isImportDeclaration)!.end;
  return `${code.slice(0, importsEnd)}\n(async () => {${code.slice(importsEnd).replace(/^export /gm, '')}})();`;
}

test('publint finds nothing wrong', async () => {
  expect(await run(root, tool('publint'), 'run', tarball, '--strict')).not.toMatch(/Errors|Warnings/);
});

test('arethetypeswrong finds nothing wrong', async () => {
  expect(await run(root, tool('attw'), tarball, '--no-definitely-typed')).toContain('No problems found');
});

test('only createTestDb needs the optional peers, and it names the one that is missing', async () => {
  const folder = await newProject(tarball, pinned(root, 'drizzle-orm'));
  const attempt = `testing.createTestDb({}).catch((error) => console.log(error instanceof main.ConfigError, error.message))`;
  const expectMissing = async (name: string): Promise<void> => {
    for (const [type, load] of Object.entries({ module: 'await import', commonjs: 'require' })) {
      const code = `const main = ${load}('drizzle-concerns'), testing = ${load}('drizzle-concerns/testing'); ${attempt}`;
      const output = await run(folder, 'node', `--input-type=${type}`, '--eval', code);
      expect(output).toContain(`true createTestDb could not load ${name}.`);
    }
  };
  await expectMissing('drizzle-kit');
  await run(folder, 'npm', 'install', '--prefer-offline', pinned(root, 'drizzle-kit'));
  await expectMissing('@electric-sql/pglite');
});

test('it installs beside a drizzle-kit or a PGlite that is too old, and createTestDb says so', async () => {
  const folder = await newProject(tarball, pinned(root, 'drizzle-orm'));
  const attempt = `require('drizzle-concerns/testing').createTestDb({}).catch((error) => console.log(error.message))`;
  const messageWith = async (...packages: string[]): Promise<string> => {
    await run(folder, 'npm', 'install', '--prefer-offline', ...packages);
    return run(folder, 'node', '--eval', attempt);
  };
  // The first has no API, and the second knows no policies.
  for (const kit of ['drizzle-kit@0.22.8', 'drizzle-kit@0.25.0'])
    expect(await messageWith(kit)).toContain('createTestDb needs drizzle-kit 0.30 or later');
  // Drizzle itself asks for a later PGlite.
  const message = await messageWith('--legacy-peer-deps', pinned(root, 'drizzle-kit'), '@electric-sql/pglite@0.1.5');
  expect(message).toContain('createTestDb needs @electric-sql/pglite 0.2 or later');
});

test("the docs' recipe for Jest passes", async () => {
  const page = readFileSync(join(root, 'docs/testing.md'), 'utf8');
  const peers = ['drizzle-orm', 'drizzle-kit', '@electric-sql/pglite'].map((name) => pinned(root, name));
  const folder = await newProject(tarball, ...peers, 'jest@30', '@swc/core@1', '@swc/jest@0.2');
  cpSync(join(root, 'test/package/consumer/schema.ts'), join(folder, 'schema.ts'));
  for (const [, name, code] of page.matchAll(/^```js\n\/\/ (\S+)\n([\s\S]*?)^```/gm))
    writeFileSync(join(folder, name!), code!);
  const [, ...command] = page.match(/^node .*jest\.js$/m)![0].split(' ');
  expect(JSON.parse(await run(folder, 'node', '--liftoff-only', ...command, '--json'))).toMatchObject({
    success: true,
    numPassedTests: 1,
  });
});

describe.each([
  ['npm pack', 'stable', tarball],
  ['a git URL', 'stable', `git+${pathToFileURL(clone)}`],
  ['npm pack', 'rc', tarball],
  ['npm pack', 'oldest', tarball],
] as const)('installed from %s, beside the %s Drizzle', (_source, version, spec) => {
  let folder: string;

  beforeAll(async () => {
    const home = drizzleHomes[version];
    const tools =
      version === 'oldest' ? OLDEST_TOOLS : [pinned(home, 'drizzle-kit'), pinned(root, '@electric-sql/pglite')];
    folder = await newProject(spec, pinned(home, 'drizzle-orm'), ...tools);
  });

  test('it has the pages that the README links to, and llms.txt lists each with its headings', () => {
    const home = join(folder, 'node_modules/drizzle-concerns');
    const read = (file: string): string => readFileSync(join(home, file), 'utf8');
    const linksIn = (file: string): string[] => [...read(file).matchAll(/\]\((?!\w+:)([^)#]+)/g)].map(([, to]) => to!);
    const pages = readdirSync(join(root, 'docs')).map((page) => `docs/${page}`);
    expect(linksIn('llms.txt').sort()).toEqual(['README.md', ...pages].sort());
    expect([...linksIn('README.md'), ...pages].filter((file) => !existsSync(join(home, file)))).toEqual([]);
    expect(read('llms.txt')).toMatch(/^- \[Testing\]\(docs\/testing.md\): Testing your application; /m);
  });

  test('its declarations hold without skipLibCheck', () => {
    const dist = join(folder, 'node_modules/drizzle-concerns/dist');
    const files = readdirSync(dist, { recursive: true, encoding: 'utf8' })
      .filter((file) => file.endsWith('.d.ts'))
      .map((file) => join(dist, file));
    expect(files).toContain(join(dist, 'cjs/index.d.ts'));
    expect(files.map(compile(files, { ...userOptions, skipLibCheck: false })).join('')).toBe('');
  });

  describe.each(['module', 'commonjs'])('in a project of type %s', (type) => {
    let app: string;

    beforeAll(async () => {
      app = join(folder, type);
      mkdirSync(app);
      cpSync(join(root, 'test/package/consumer'), app, { recursive: true });
      writeFileSync(join(app, 'package.json'), JSON.stringify({ type }));
      writeFileSync(join(app, 'quick-start.ts'), type === 'module' ? quickStart : insideFunction(quickStart));
      // With --declaration, the type of an exported table has to be one that the user's code can name.
      const flags = '--strict --skipLibCheck --declaration --module nodenext --target es2022 --outDir out';
      await run(app, tool('tsc'), ...flags.split(' '), 'quick-start.ts', 'usage.ts', 'every-set.ts');
    });

    const execute = (file: string): Promise<string> => run(app, 'node', '--liftoff-only', file);

    test("the README's quick start prints what its comments say", async () => {
      const promised = [...quickStart.matchAll(/^console\.log\(.*\); \/\/ (.+)$/gm)].map(([, line]) => line);
      expect(promised).not.toEqual([]);
      expect((await execute('out/quick-start.js')).trim().split('\n')).toEqual(promised);
    });

    test('all four entries work together, with exact types', async () => {
      const cards = [{ title: 'Café Über', slug: 'cafe-uber', published: true }];
      expect(JSON.parse(await execute('out/usage.js'))).toEqual({ success: true, data: { cards, refused: true } });
    });

    test('drizzle-kit generate reads the schema, and finds no change the second time', async () => {
      const kit = join(folder, 'node_modules/.bin/drizzle-kit');
      const generate = async (): Promise<string[]> => {
        await run(app, kit, 'generate', '--dialect=postgresql', '--schema=schema.ts', '--out=migrations');
        return readdirSync(join(app, 'migrations'), { recursive: true, encoding: 'utf8' })
          .filter((file) => file.endsWith('.sql'))
          .map((file) => readFileSync(join(app, 'migrations', file), 'utf8'));
      };
      const first = await generate();
      expect(first).toEqual([expect.stringMatching(/CREATE TABLE "cards".*"slug" text NOT NULL.*UNIQUE/s)]);
      expect(await generate()).toEqual(first);
    });
  });
});
