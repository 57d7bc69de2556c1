import type { SelectedFields } from 'drizzle-orm/pg-core';
import type { Model } from '../../core/concern/model.js';
import { plainOf, scopeOf } from '../../core/scope/scope.js';
import type { Database } from '../../drizzle/database.js';
import { memoByName } from '../../drizzle/memo.js';
import { nodeOf } from '../../drizzle/relations/graph.js';
import {
  type Branch,
  keepsLoaders,
  type Loader,
  loaderFor,
  loaderToKeep,
  queryFor,
} from '../../drizzle/relations/load.js';
import { keyColumns, relationalParts } from '../pages/source.js';
import { requireFinder } from './steps.js';

type LoadRelations = <TRow>(
  db: Database,
  shape: Branch,
  selection: SelectedFields | undefined,
) => ReturnType<typeof relationalParts<TRow>>;

function outline({ columns, relations }: Branch): unknown {
  return [columns, Object.entries(relations).map(([name, related]) => [name, outline(related)])];
}

/** Reads one list's rows with their relations. Without a scope that part of the SQL depends on the shape alone, and is kept. */
export function relationLoader(model: Model): LoadRelations {
  const key = keyColumns(model.table);
  const kept = memoByName<Loader>();

  return (db, shape, selection) => {
    const finder = requireFinder(plainOf(db), model);
    const query = queryFor(finder, selection ? { ...shape, columns: [] } : shape);
    return relationalParts(query, key, selection ?? {}, (columns) => {
      if (selection || scopeOf(db) || !keepsLoaders(finder)) return loaderFor(query, columns);
      return kept(nodeOf(finder), JSON.stringify(outline(shape)), () => loaderToKeep(query, columns));
    });
  };
}
