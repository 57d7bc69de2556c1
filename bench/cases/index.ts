import type { Case } from '../case.js';
import { bulk, growth } from './bulk.js';
import { bundle } from './bundle.js';
import { create } from './create.js';
import { encryption } from './encryption.js';
import { heap } from './heap.js';
import { hot } from './hot.js';
import { keys, largeCascade, largeDelete, versions } from './large.js';
import { managedWrites } from './managed.js';
import { mix } from './mix.js';
import { moves } from './moves.js';
import { cursors, offset } from './pages.js';
import { relations } from './relations.js';
import { select } from './select.js';
import { trees } from './trees.js';
import { types } from './types.js';
import { each, upsert } from './upsert.js';
import { sweep, verbs } from './verbs.js';

export const cases: Readonly<Record<string, Case>> = {
  select,
  verbs,
  sweep,
  create,
  managed: managedWrites,
  bulk,
  upsert,
  each,
  moves,
  hot,
  mix,
  cursors,
  offset,
  relations,
  trees,
  encryption,
  types,
  growth,
  keys,
  versions,
  heap,
  'large-delete': largeDelete,
  'large-cascade': largeCascade,
  bundle,
};
