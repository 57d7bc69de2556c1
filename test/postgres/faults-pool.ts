import type { Connection } from '../support/drivers.js';
import { serverDriver as driver } from '../support/environment.js';

/** A pool as its driver's manual sets it up. It has one connection, so one that is leaked or broken stops the next call. */
export async function openPool(url: string): Promise<Omit<Connection, 'query'>> {
  if (driver === 'pg') {
    const [{ default: pg }, { drizzle }] = await Promise.all([import('pg'), import('drizzle-orm/node-postgres')]);
    const client = new pg.Pool({ connectionString: url, max: 1 }).on('error', () => {});
    return { db: drizzle({ client }) as never, close: () => client.end() };
  }
  const { default: postgres } = await import(/* @vite-ignore */ driver);
  const { drizzle } = await import('drizzle-orm/postgres-js');
  const client = postgres(url, { max: 1, backoff: () => 0 });
  return { db: drizzle({ client }), close: () => client.end({ timeout: 0 }) };
}
