import { withReplicas } from 'drizzle-orm/pg-core';
import type { Database } from '../database.js';
import { dependsOnScope } from './check.js';
import { scopedDialect, type Writing } from './dialect.js';
import { guarded, type Internals, methods, type Scoped, type Session, STATE, signed, WRAPPED } from './methods.js';
import type { Rules } from './rules.js';

/** One scope: its rules, and the way to put it on the transactions and replicas that a database hands out. */
export interface Scoping {
  readonly rules: Rules;
  apply(db: Database): Database;
  /** Runs a transaction of an unscoped database. */
  transact(db: Database, run: (tx: Database) => Promise<unknown>, config?: object): unknown;
}

function isSameForAll(query: unknown, dialect: Writing): boolean {
  const { latest } = dialect;
  return latest !== undefined && latest.query === query && !dependsOnScope(latest.statement, dialect);
}

/** 0.45 turns `$count` into text with the session's dialect, and has its query cache here. */
function sessionPrototype(plain: Session): object {
  function prepareQuery(this: { dialect: Writing }, ...args: unknown[]): unknown {
    // Any other key of the cache holds the statement and its values, and with them the scope.
    if ((args[6] as { tag?: string } | undefined)?.tag !== undefined && !isSameForAll(args[0], this.dialect))
      this.dialect.rules.refuse('A cache tag would share one result between scopes. Use $withCache() without a tag.');
    return signed(plain.prepareQuery(...args), this);
  }
  return Object.create(plain, { prepareQuery: { value: prepareQuery, writable: true }, dialect: { writable: true } });
}

// All that does not depend on the rules is made once for each database, so a scope costs three small objects.
const prototypes = /* @__PURE__ */ new WeakMap<Internals, { of: Session; database: object; session: object }>();
const descriptors = /* @__PURE__ */ Object.getOwnPropertyDescriptors(methods);

function derive(plain: Internals, { rules, apply, transact }: Scoping): Scoped {
  const { dialect, session: of } = plain;
  if (!dialect || !of || 'rules' in dialect) rules.refuse(`This object ${WRAPPED}`);
  let known = prototypes.get(plain);
  // A Proxy may stand for another database each time, such as the request's transaction.
  if (known?.of !== of) {
    known = { of, database: Object.create(guarded(plain), descriptors), session: sessionPrototype(of) };
    prototypes.set(plain, known);
  }
  const db: Scoped = Object.create(known.database);
  const session = Object.create(known.session);
  db.dialect = session.dialect = scopedDialect(dialect, rules);
  db.session = session;
  db[STATE] = { plain, apply, transact } as unknown as Scoped[typeof STATE];
  return db;
}

/** A database of the same kind whose queries keep to the rules. `plain` is left as it was. */
export function scopedDatabase(db: Database, scoping: Scoping): Database {
  const plain = db as unknown as Internals;
  const apply = scoping.apply as unknown as (db: Internals) => Internals;
  // Early versions do not list the replicas. Each is scoped when it is chosen.
  const { $primary, $replicas = [] } = plain;
  if (!$primary) return derive(plain, scoping) as unknown as Database;

  // Read, not asked for with `in`, which a Proxy may leave unanswered. Only 1.0 has `builders`.
  const namesReplica = plain.builders !== undefined;
  const replica = (): Internals => {
    if (namesReplica) return apply(plain.$replica!);
    // 0.45 keeps its choice to itself, but a builder shows where it would run.
    const { dialect, session } = plain.select() as Internals;
    return apply(Object.create($primary, { dialect: { value: dialect }, session: { value: session } }));
  };
  const replicated = withReplicas(apply($primary) as never, $replicas.map(apply) as never, replica as never) as object;
  // 0.45 has copied only the scoped primary's own properties, and not those that it inherits, such as `$client`.
  return namesReplica ? (replicated as Database) : Object.setPrototypeOf(replicated, guarded(plain));
}
