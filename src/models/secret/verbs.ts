import { bytesToHex } from '@noble/hashes/utils.js';
import { eq, type SQL, sql } from 'drizzle-orm';
import type { PgTable } from 'drizzle-orm/pg-core';
import {
  type AppliedToTable,
  allOf,
  type Builder,
  type ConcernKeys,
  changeRows,
  type Database,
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
  TargetError,
  type Values,
  type WriteOptions,
} from '../../toolkit/index.js';
import { type SecretOptions, secrets } from './secret.js';

/** Picks the secret where a table has several. */
type Which<T> = { key?: ConcernKeys<T, 'secret'> };

type Secret = AppliedToTable<{ secret: Builder; expiresAt: Builder | undefined }, SecretOptions>;

const ALPHABET = '0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz';
// 256 bits cannot be guessed, so a fast digest without a salt is enough.
const LENGTH = 43;

/** What the column stores for a secret. Stored rows depend on this form, so it can never change. */
async function digestOf(secret: string): Promise<string> {
  const digest = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(secret));
  return bytesToHex(new Uint8Array(digest));
}

/** The row has this secret, and it has not expired. */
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
  const change = { event: 'issueSecret', set };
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
  const change = { event: 'consumeSecret', set: cleared(self) };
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
