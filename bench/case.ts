import type { Connection, Database } from '../test/support/drivers.js';
import type { Dataset } from './datasets.js';

/** What a case measures on. */
export interface Bench {
  db: Database;
  /** The server, for a case that opens connections of its own. */
  url: string;
  /** Sends SQL on a connection of its own, to prepare or check. */
  query: Connection['query'];
  /** Runs `work` on a connection that listens, and gives the statements that it sent. */
  record(work: (db: Database) => unknown): Promise<string[]>;
}

/** A line of the printed table. */
export interface Line {
  work: string;
  baseline?: string;
  ours: string;
  theirs?: string;
  ratio?: string;
  statements?: string;
  /** A line without one only explains another. */
  target?: string;
  met?: boolean;
}

export interface Case {
  /** Loaded before the case starts. */
  datasets: Dataset[];
  /** The limit of its process's heap, in MB. */
  heap?: number;
  lines(bench: Bench): AsyncIterable<Line>;
}
