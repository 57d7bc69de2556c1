import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { compile } from '../support/compile.js';
import { examplesOf } from '../support/markdown.js';
import { root, userOptions } from './project.js';

const docs = readdirSync(join(root, 'docs'), { recursive: true, encoding: 'utf8' }).map((file) => `docs/${file}`);
const pages = ['README.md', ...docs.filter((file) => file.endsWith('.md'))];

// With no path mapping, the package's name leads through its `exports` to the build.
const errorsIn = compile(
  pages.map((page) => join(root, page)),
  { ...userOptions, types: ['node'], typeRoots: [join(root, 'node_modules/@types')] },
);

test('the examples of a page are its TypeScript blocks, on their own lines', () => {
  const page = ['# Title', '```ts', 'one();', '```', '```sql', 'select 1', '```', '  ```ts', '  two();', '  ```'];
  expect(examplesOf(page.join('\n'))).toBe('\n\none();\n\n\n\n\n\n  two();\n\nexport {};\n');
});

describe.each(pages)('%s', (page) => {
  const path = join(root, page);

  test('compiles against the package', () => {
    expect(errorsIn(path)).toBe('');
  });

  // The compiler lets a foreign key have any type, and PostgreSQL does not.
  test('refers to a default id with a text column', () => {
    const code = examplesOf(readFileSync(path, 'utf8'));
    const byDefault = Array.from(
      code.matchAll(/(\w+) = pgTable\(\s*'\w+',\s*\{\s*\.\.\.idColumn\(\)/g),
      ([, name]) => name,
    );
    const references = code.matchAll(/: (\w+)\([^()]*\)(?:\s*\.notNull\(\))?\s*\.references\(.*?=> (\w+)\.id\b/g);
    const others = [...references].filter(([, type, table]) => byDefault.includes(table) && type !== 'text');
    expect(others.map(([text]) => text)).toEqual([]);
  });

  test('links only to files that exist', () => {
    const prose = readFileSync(path, 'utf8').replace(/```[\s\S]*?```|`.*?`/g, '');
    const targets = [...prose.matchAll(/\]\((?!\w+:)([^)#]+)/g)].map(([, target]) => target!);
    expect(targets.filter((target) => !existsSync(join(dirname(path), target)))).toEqual([]);
  });
});
