import { npmVersion } from 'drizzle-orm/version';

const [major, minor] = npmVersion.split('.').map(Number) as [number, number];
const since = (release: number): boolean => major > 0 || minor >= release;

/** What the oldest Drizzle in the matrix lacks. A test of one of these runs wherever Drizzle has it. */
export const drizzleHas = {
  crossJoin: since(43),
  lateralJoins: since(43),
  /** 1.0 has none either. */
  queryCache: major === 0 && since(44),
  /** `$replicas`, on the result of `withReplicas`. */
  replicaList: since(45),
  subqueryAsField: since(45),
  /** A double quote in the name of a table or a column is escaped. */
  quotesInNames: since(45),
};
