import { createId } from '@paralleldrive/cuid2';
import { bigint, text, uuid } from 'drizzle-orm/pg-core';
import type {
  BigIntBuilder,
  Builder,
  ColumnOptions,
  ColumnSet,
  DefaultedBuilder,
  IdentityBuilder,
  KeyBuilder,
  Tag,
  TextBuilder,
  UuidBuilder,
} from '../toolkit/index.js';
import { adjustColumn, defineConcern, describeColumn } from '../toolkit/index.js';

interface IdBuilders {
  cuid2: DefaultedBuilder<TextBuilder>;
  uuid: DefaultedBuilder<UuidBuilder>;
  uuidv7: DefaultedBuilder<UuidBuilder>;
  identity: IdentityBuilder<BigIntBuilder>;
}

export type IdType = keyof IdBuilders;

/** A UUID that starts with the time in milliseconds (RFC 9562), so that new keys land at the end of the index. */
function uuidv7(): string {
  const time = Date.now().toString(16).padStart(12, '0');
  return `${time.slice(0, 8)}-${time.slice(8)}-7${crypto.randomUUID().slice(15)}`;
}

const TYPES: Record<IdType, { column(): Builder; make?(): string }> = {
  cuid2: { column: () => text(), make: createId },
  uuid: { column: () => uuid().defaultRandom(), make: () => crypto.randomUUID() },
  uuidv7: { column: () => uuid(), make: uuidv7 },
  identity: { column: () => bigint({ mode: 'number' }).generatedByDefaultAsIdentity() },
};

const ids = /* @__PURE__ */ defineConcern({
  name: 'id',
  label: 'idColumn',
  copy: 'reset',
  options: { type: 'cuid2' as IdType },
  check({ type }, refuse) {
    if (!Object.hasOwn(TYPES, type)) refuse(`type must be one of: ${Object.keys(TYPES).join(', ')}.`);
  },
  columns: ({ type }) => ({ id: TYPES[type].column() }),
  prepare(builder, { type }) {
    const { kind, hasDefault } = describeColumn(builder);
    // A column of the user's own may not be able to hold the default type: numbers are left to the database.
    const make =
      kind === 'text' ? TYPES[type].make : kind === 'uuid' ? TYPES[type === 'uuidv7' ? type : 'uuid'].make : undefined;
    return adjustColumn(builder, { primaryKey: true, notNull: true, onInsert: hasDefault ? undefined : make });
  },
});

/**
 * The primary key, `id`: a cuid2 (the default), a random `'uuid'`, a time-ordered `'uuidv7'`, or a bigint `'identity'`.
 *
 * @example pgTable('posts', { ...idColumn({ type: 'identity' }) });
 */
export function idColumn<
  TType extends IdType = 'cuid2',
  TKey extends string = 'id',
  TColumn extends Builder = IdBuilders[TType],
>(
  options?: { type?: TType } & ColumnOptions<TKey, TColumn>,
): ColumnSet<TKey, KeyBuilder<DefaultedBuilder<TColumn>>, Tag<'id'>> {
  return ids.columnsAs(options);
}
