// Type-checks the given TypeScript files and docs pages against src, on the Drizzle that TEST_DRIZZLE names.
import { compile, optionsOf } from '../test/support/compile.js';
import { testTsconfig } from '../test/support/environment.js';

const files = process.argv.slice(2);
if (files.length === 0) throw new Error('Usage: npm run check-types -- <file.ts | page.md> ...');

const errors = files.map(compile(files, optionsOf(testTsconfig))).join('');
console.log(errors || 'No type errors.');
process.exitCode = errors ? 1 : 0;
