import { cells, commas, textsOf } from '../core/values/fragments.js';
import { likePattern } from '../core/values/like.js';
import { defaultOf } from '../drizzle/insert.js';
import { checkUses } from '../drizzle/scoping/uses.js';
import { flat } from '../drizzle/sql.js';

/**
 * The `sql` tag with fewer chunks, which Drizzle 0.45 builds faster. It is not for a selected field that holds a
 * subquery. As `sql` has `join` and `raw`, it has the fragments that many concerns need.
 *
 * @example flatSql`select ${flatSql.commas(columns)} from ${table}`
 */
export const flatSql = /* @__PURE__ */ Object.assign(flat, {
  cells,
  checkUses,
  commas,
  defaultOf,
  likePattern,
  textsOf,
});
