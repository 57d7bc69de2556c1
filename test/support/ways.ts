import { retryTransaction } from '../../src/index.js';
import type { Database } from './drivers.js';

type Run = <T>(db: Database, call: (db: Database) => Promise<T>) => Promise<T>;

function retried(isolationLevel: 'repeatable read' | 'serializable'): Run {
  return (db, call) => retryTransaction(db, call, { isolationLevel, attempts: 1000, maxDelay: 100 });
}

/** The ways in which a caller may run one helper, for `test.each`. A race must come out the same in all of them. */
export const ways: [string, Run][] = [
  ['in autocommit', (db, call) => call(db)],
  ['in transactions', (db, call) => db.transaction(call)],
  ['under repeatable read', retried('repeatable read')],
  ['under serializable', retried('serializable')],
];
