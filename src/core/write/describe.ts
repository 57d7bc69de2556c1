import type { Database } from '../../drizzle/database.js';
import type { Write } from '../concern/steps.js';
import { scopeOf } from '../scope/scope.js';

/** What every helper that writes takes. */
export interface WriteOptions {
  /** Who makes the change, for the concerns that record it. It comes before a scoped database's actor. */
  actor?: string | number | bigint | null | undefined;
}

export function describeWrite(db: Database, event: string, options: WriteOptions | undefined): Write {
  const scope = scopeOf(db);
  const context = scope?.context ?? {};
  return {
    event,
    scoped: scope !== undefined,
    context: options?.actor === undefined ? context : { ...context, actor: options.actor },
    asCaller: (tx) => scope?.apply(tx) ?? tx,
  };
}
