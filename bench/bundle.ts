import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';

/** What an application takes from Drizzle for the same table and queries. */
const DRIZZLE = `
  export { and, eq, isNull, sql } from 'drizzle-orm';
  export { index, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
  export { drizzle } from 'drizzle-orm/pg-proxy';`;

export const TARGET_BYTES = { withVerbs: 15 * 1024, withoutVerbs: 6 * 1024 };

/** Soft delete and publishing, for a program that only reads. */
export const WITHOUT_VERBS = 'concernIndexes, isPublished, notDeleted, publishColumns, softDeleteColumns';

export const WITH_VERBS = `${WITHOUT_VERBS}, publish, restore, softDelete, unpublish`;

const DEPENDENCIES = ['any-ascii', '@paralleldrive/cuid2', 'fractional-indexing', '@noble/hashes', '@noble/ciphers'];

/** The library's files by their job. A file belongs to the first part that matches. */
const PARTS = {
  cascades: /soft-delete\/(cascade|family)|toolkit\/links/,
  'the two concerns': /models\/|toolkit\//,
  'definitions and their checks': /core\/concern\//,
  'transactions and errors': /core\/(transaction\/|errors|shared)|drizzle\/(transaction|failure)/,
  'values and scopes': /core\/(values|scope)\//,
  'the write pipeline': /core\/write\//,
  'Drizzle and driver adapters': /drizzle\//,
};

export interface Weight {
  /** The bytes that the library adds to Drizzle's bundle, minified and gzipped. */
  added: number;
  /** The library's dependencies that have code in the bundle. */
  dependencies: string[];
  /** The library's own files that have code in it. */
  files: string[];
  /** Each part's share of the library's minified code. */
  shares: Record<string, number>;
}

async function bundle(contents: string): Promise<{ bytes: number; files: [string, number][] }> {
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
    files: inputs.flatMap(([file, { bytesInOutput }]) => (bytesInOutput > 0 ? [[file, bytesInOutput]] : [])),
  };
}

function sharesOf(files: readonly [string, number][]): Record<string, number> {
  const total = files.reduce((sum, [, bytes]) => sum + bytes, 0);
  const shares: Record<string, number> = {};
  for (const [file, bytes] of files) {
    const [part] = Object.entries(PARTS).find(([, pattern]) => pattern.test(file)) ?? ['other'];
    shares[part] = (shares[part] ?? 0) + bytes / total;
  }
  return shares;
}

/** Weighs some names of the library, which is imported from `entry`. */
export async function weigh(names: string, entry = 'drizzle-concerns'): Promise<Weight> {
  const [without, within] = await Promise.all([
    bundle(DRIZZLE),
    bundle(`${DRIZZLE} export { ${names} } from '${entry}';`),
  ]);
  const own = within.files.filter(([file]) => !/node_modules|<stdin>/.test(file));
  return {
    added: within.bytes - without.bytes,
    dependencies: DEPENDENCIES.filter((name) => within.files.some(([file]) => file.includes(`node_modules/${name}/`))),
    files: own.map(([file]) => file),
    shares: sharesOf(own),
  };
}
