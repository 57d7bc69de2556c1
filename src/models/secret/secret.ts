import { bytesToHex } from '@noble/hashes/utils.js';
import { eq, type SQL, sql } from 'drizzle-orm';
import { type PgTable, text } from 'drizzle-orm/pg-core';
import {
  type AppliedToTable,
  allOf,
  type Builder,
  type ColumnOptions,
  type ColumnSet,
  type ConcernKeys,
  ConfigError,
  changeRows,
  checkDuration,
  type Database,
  type Duration,
  defineConcern,
  defineVerb,
  type FindRowOptions,
  type Found,
  firstRow,
  type Having,
  momentOf,
  NotFoundError,
  type RowKey,
  type RowOf,
  randomText,
  resolveTarget,
  spanOf,
  stamp,
  type Tag,
  TargetError,
  type TextBuilder,
  type TimestampBuilder,
  timeColumn,
  type Values,
  visibleRows,
  type WriteOptions,
} from '../../toolkit/index.js';

export interface SecretOptions {
  /** What each secret's text starts with, such as `'sk_'`: letters, digits and `_ - . ~`. */
  prefix?: string;
  /** How long a secret works after it is issued. It adds the column `<key>ExpiresAt`. The default is for ever. */
  expiresIn?: Duration | undefined;
}

/** Picks the secret where a table has several. */
type Which<T> = { key?: ConcernKeys<T, 'secret'> };

type SecretTag = Tag<'secret', 'issueSecret' | 'consumeSecret' | 'revokeSecret', false, true>;
type Secret = AppliedToTable<{ secret: Builder; expiresAt: Builder | undefined }, SecretOptions>;

const ALPHABET = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
// 256 bits cannot be guessed, so a fast digest without a salt is enough.
const LENGTH = 43;

const secrets = /* @__PURE__ */ defineConcern({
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
  columns: ({ expiresIn }) => ({ secret: text(), expiresAt: expiresIn && timeColumn() }),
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

/** The stored form. Databases hold it for good, so it can never change. */
async function digestOf(secret: string): Promise<string> {
  const digest = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(secret));
  return bytesToHex(new Uint8Array(digest));
}

/** The row that this text opens now. */
async function opens(self: Secret, given: unknown): Promise<SQL | undefined> {
  if (typeof given !== 'string' || given === '') return sql`false`;
  const current = self.columns.expiresAt && momentOf(self, 'expiresAt').hasNotCome();
  return allOf(eq(self.columns.secret, await digestOf(given)), current);
}

function cleared({ keys }: Secret): Values {
  return Object.fromEntries(Object.values(keys).map((key) => [key, null]));
}

/**
 * Gives the row a new secret in place of its old one, and resolves to the text, which is stored nowhere.
 * It throws `TargetError` where there is no such row, or the row does not meet `where`; with `required`, `NotFoundError`.
 *
 * @example const apiKey = await issueSecret(db, users, user);
 */
export async function issueSecret<T extends PgTable>(
  db: Database,
  table: Having<T, 'secret'>,
  row: RowKey<NoInfer<T>>,
  options?: Which<NoInfer<T>> & FindRowOptions & WriteOptions,
): Promise<string> {
  const { model, columns, keys, options: own } = secrets.onTable(table, options?.key);
  if (resolveTarget(model, row).rows?.length !== 1) {
    throw new TargetError(`${model.name}: issueSecret takes one object that holds the primary key.`);
  }
  const secret = own.prefix + randomText(ALPHABET, LENGTH);
  const set: Values = { [keys.secret]: await digestOf(secret) };
  const { expiresAt } = columns;
  if (expiresAt) set[keys.expiresAt!] = spanOf(own.expiresIn!).afterSql(stamp(expiresAt), expiresAt);
  const change = { event: 'issueSecret', set, where: options?.where && visibleRows(db, model, options) };
  if (await changeRows<T, false>(db, table, row, change, { ...options, returning: false })) return secret;
  throw new TargetError(`${model.name}: issueSecret found no such row.`);
}

/** The row that the text was issued to. Any other value, and a secret that has expired, gives `undefined`. */
export async function findBySecret<T extends PgTable, TRequired extends boolean = false>(
  db: Database,
  table: Having<T, 'secret'>,
  secret: string | null | undefined,
  options?: Which<NoInfer<T>> & FindRowOptions<TRequired>,
): Promise<Found<RowOf<T>, TRequired>> {
  const self = secrets.onTable(table, options?.key);
  // A replica or a cache could still accept a secret that has been revoked.
  const row = await firstRow(db, self.model, await opens(self, secret), options, { fresh: true });
  return row as Found<RowOf<T>, TRequired>;
}

/** Like `findBySecret`, but it uses the secret up: of any number of callers, exactly one gets the row. */
export async function consumeSecret<T extends PgTable, TRequired extends boolean = false>(
  db: Database,
  table: Having<T, 'secret'>,
  secret: string | null | undefined,
  options?: Which<NoInfer<T>> & FindRowOptions<TRequired> & WriteOptions,
): Promise<Found<RowOf<T>, TRequired>> {
  const self = secrets.onTable(table, options?.key);
  const where = options?.where && visibleRows(db, self.model, options);
  const change = { event: 'consumeSecret', set: cleared(self), where };
  const [row] = await changeRows<T>(db, table, await opens(self, secret), change, {
    ...options,
    returning: true,
    required: false,
  });
  if (!row && options?.required) throw new NotFoundError();
  return row as Found<RowOf<T>, TRequired>;
}

/** Takes the targeted rows' secrets away, expired ones too. */
export const revokeSecret = /* @__PURE__ */ defineVerb(secrets, {
  event: 'revokeSecret',
  keyed: true,
  change: (self) => ({ set: cleared(self), where: sql`${self.columns.secret} is not null` }),
});
