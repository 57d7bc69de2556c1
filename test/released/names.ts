import { fileURLToPath } from 'node:url';
import ts from 'typescript';

export const ENTRIES = {
  '.': 'index',
  './models': 'models/index',
  './http': 'http/index',
  './testing': 'testing/index',
};

export const fileOf = (entry: string): string => fileURLToPath(new URL(`../../src/${entry}.ts`, import.meta.url));

/** What each entry of the package exports. A class is both a value and a type. */
export function exportedNames(): Record<string, { values: string[]; types: string[] }> {
  // Names need neither Drizzle's declarations nor the standard library, which take seconds to read.
  const options = { noLib: true, types: [], module: ts.ModuleKind.NodeNext };
  const host = ts.createCompilerHost(options);
  const { fileExists } = host;
  host.fileExists = (file) => !file.includes('/node_modules/') && fileExists(file);
  const program = ts.createProgram(Object.values(ENTRIES).map(fileOf), options, host);
  const checker = program.getTypeChecker();

  const namesOf = (entry: string, kind: ts.SymbolFlags): string[] =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(fileOf(entry))!)!)
      .filter(
        (symbol) => (symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol).flags & kind,
      )
      .map(({ name }) => name)
      .sort();
  return Object.fromEntries(
    Object.entries(ENTRIES).map(([name, entry]) => [
      name,
      { values: namesOf(entry, ts.SymbolFlags.Value), types: namesOf(entry, ts.SymbolFlags.Type) },
    ]),
  );
}
