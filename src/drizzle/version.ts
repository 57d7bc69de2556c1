import { npmVersion } from 'drizzle-orm/version';

/** Drizzle 1.0 sets casing on each table and takes `relations` where 0.45 takes `schema`. */
export function isDrizzle1(): boolean {
  return !npmVersion.startsWith('0.');
}
