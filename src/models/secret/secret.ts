import { text } from 'drizzle-orm/pg-core';
import type {
  Builder,
  ColumnOptions,
  ColumnSet,
  Duration,
  Tag,
  TextBuilder,
  TimestampBuilder,
} from '../../toolkit/index.js';
import { ConfigError, checkDuration, defineConcern, timeColumn } from '../../toolkit/index.js';

export interface SecretOptions {
  /** What each secret's text starts with, such as `'sk_'`: letters, digits and `_ - . ~`. */
  prefix?: string;
  /** How long a secret works after it is issued. It adds the column `<key>ExpiresAt`. The default is for ever. */
  expiresIn?: Duration | undefined;
}

type SecretTag = Tag<'secret', 'issueSecret' | 'consumeSecret' | 'revokeSecret', false, true>;

export const secrets = /* @__PURE__ */ defineConcern({
  name: 'secret',
  label: 'secretColumn',
  hidden: true,
  guarded: true,
  multiple: true,
  flat: true,
  options: { prefix: '', expiresIn: undefined } as SecretOptions,
  check({ prefix, expiresIn }, refuse) {
    if (typeof prefix !== 'string' || /[^\w.~-]/.test(prefix)) refuse('prefix must be letters, digits and _ - . ~');
    checkDuration(expiresIn, 'expiresIn', refuse);
  },
  events: ['issueSecret', 'consumeSecret', 'revokeSecret'],
  columns: ({ expiresIn }) => ({ secret: text() as Builder, expiresAt: expiresIn && timeColumn() }),
  accepts: { secret: ['text'], expiresAt: ['timestamp'] },
  // Global, since a request's secret is often what tells its tenant.
  indexes: ({ columns, keys }, kit) =>
    columns.secret.isUnique ? [] : [kit.unique(columns.secret.name, [keys.secret], { global: true })],
  lengths: () => ({ secret: 64 }),
  validate({ keys }, values) {
    const value = values[keys.secret];
    const isPlain = typeof value === 'string' && !/^[\da-f]{64}$/.test(value);
    return isPlain ? [{ field: keys.secret, message: 'must be a SHA-256 digest in lower-case hex' }] : [];
  },
});

/** `secret`: the SHA-256 digest of a text that `issueSecret` gives out once, or NULL where the row has none. */
export function secretColumn<
  TKey extends string = 'secret',
  TColumn extends Builder = TextBuilder,
  TLife extends Duration | undefined = undefined,
  TExpiryKey extends string = `${TKey}ExpiresAt`,
  TExpiry extends Builder = TimestampBuilder,
>(
  options?: SecretOptions &
    ColumnOptions<TKey, TColumn> & { expiresIn?: TLife; expiresAt?: ColumnOptions<TExpiryKey, TExpiry> },
): ColumnSet<TKey, TColumn, SecretTag> & ColumnSet<undefined extends TLife ? never : TExpiryKey, TExpiry, SecretTag> {
  if (options?.expiresAt && !options.expiresIn) throw new ConfigError('secretColumn: expiresAt needs expiresIn.');
  if (!options?.expiresIn) return secrets.columnsAs(options);
  const key = options.expiresAt?.key ?? `${options.key ?? 'secret'}ExpiresAt`;
  return secrets.columnsAs({ ...options, expiresAt: { ...options.expiresAt, key } });
}
