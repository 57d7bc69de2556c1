import type { Replacer } from './core/concern/replacing.js';
import { softDeleteReplacements } from './models/soft-delete/replacements.js';

/**
 * Gives managed databases and upserts each concern's `replaces`. Soft delete keeps its own out of its definition, where
 * they would bring the whole write pipeline into every bundle that has the columns.
 */
export const replacer: Replacer = ({ name, definition }) =>
  name === 'softDelete' ? softDeleteReplacements : definition.replaces;
