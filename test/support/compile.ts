import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';
import { examplesOf } from './markdown.js';

const DOCS_GLOBALS = fileURLToPath(new URL('docs-globals.d.ts', import.meta.url));

export function optionsOf(tsconfig: string): ts.CompilerOptions {
  const { config } = ts.readConfigFile(tsconfig, ts.sys.readFile);
  return ts.parseJsonConfigFileContent(config, ts.sys, dirname(resolve(tsconfig))).options;
}

/**
 * Compiles TypeScript files and Markdown pages together, and gives a function that lists the errors in one of them.
 * Only that file is checked, which is far quicker than `tsc`.
 */
export function compile(files: string[], options: ts.CompilerOptions): (file: string) => string {
  const moduleOf = (file: string): string => resolve(file.endsWith('.md') ? `${file}.ts` : file);
  const host = ts.createCompilerHost(options);
  host.readFile = (file) =>
    file.endsWith('.md.ts') ? examplesOf(readFileSync(file.slice(0, -3), 'utf8')) : ts.sys.readFile(file);
  const globals = files.some((file) => file.endsWith('.md')) ? [DOCS_GLOBALS] : [];
  const program = ts.createProgram([...files.map(moduleOf), ...globals], options, host);

  return (file) => {
    const source = program.getSourceFile(moduleOf(file));
    if (!source) return `${file}: no such file\n`;
    const errors = [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)];
    return ts.formatDiagnostics(errors, host).replaceAll('.md.ts', '.md');
  };
}
