import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';

/** What an application takes from Drizzle for the same table and queries. */
const DRIZZLE = `
  export { and, eq, isNull, sql } from 'drizzle-orm';
  export { index, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
  export { drizzle } from 'drizzle-orm/pg-proxy';`;

export const SOFT_DELETE_AND_PUBLISHING =
  'concernIndexes, isPublished, notDeleted, publish, publishColumns, restore, softDelete, softDeleteColumns, unpublish';

const DEPENDENCIES = ['any-ascii', '@paralleldrive/cuid2', 'fractional-indexing'];

export interface Weight {
  /** The bytes that the library adds to Drizzle's bundle, minified and gzipped. */
  added: number;
  /** The library's dependencies that have code in the bundle. */
  dependencies: string[];
}

async function bundle(contents: string): Promise<{ bytes: number; files: string[] }> {
  const { outputFiles, metafile } = await build({
    stdin: { contents, resolveDir: fileURLToPath(new URL('..', import.meta.url)) },
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
    metafile: true,
  });
  const inputs = Object.entries(Object.values(metafile.outputs)[0]!.inputs);
  return {
    bytes: gzipSync(outputFiles[0]!.contents, { level: 9 }).length,
    files: inputs.filter(([, { bytesInOutput }]) => bytesInOutput > 0).map(([file]) => file),
  };
}

/** Weighs some names of the library, which is imported from `entry`. */
export async function weigh(names: string, entry = 'drizzle-concerns'): Promise<Weight> {
  const [without, within] = await Promise.all([
    bundle(DRIZZLE),
    bundle(`${DRIZZLE} export { ${names} } from '${entry}';`),
  ]);
  return {
    added: within.bytes - without.bytes,
    dependencies: DEPENDENCIES.filter((name) => within.files.some((file) => file.includes(`node_modules/${name}/`))),
  };
}
