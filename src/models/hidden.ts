import { type Builder, defineConcern, type Tag, type Tagged } from '../toolkit/index.js';

type Hidden<TBuilder> = Tagged<TBuilder, Tag<'hidden', never, false, true>>;

const hiding = /* @__PURE__ */ defineConcern({ name: 'hidden', hidden: true, multiple: true });

/**
 * Keeps a column out of `defineList`, `publicColumns` and error messages, and from being filtered or sorted on.
 * Its SQL type is unchanged, and ordinary queries and verbs still return it.
 *
 * @example pgTable('users', { passwordHash: hidden(text('password_hash').notNull()) });
 */
export function hidden<TBuilder extends Builder>(builder: TBuilder): Hidden<TBuilder> {
  return hiding.wrap(builder);
}
