/** What PostgreSQL said about a failed statement, whichever driver carried it. */
export interface Failure {
  /** The SQLSTATE. */
  code: string;
  table: string | undefined;
  column: string | undefined;
  constraint: string | undefined;
  detail: string | undefined;
  /** The driver's own error. */
  cause: unknown;
}

type Fields = Partial<Record<string, string>>;

/** Finds the database's error under Drizzle's wrapper. Any other error gives `undefined`. */
export function failureOf(error: unknown): Failure | undefined {
  let cause = error;
  for (let depth = 0; depth < 5 && cause instanceof Object; depth++) {
    const fields = cause as Fields;
    // Bun keeps the SQLSTATE in `errno`, and a name of its own in `code`.
    const code = [fields.code, fields.errno].find(isSqlState);
    if (code) {
      const field = (name: string): string | undefined => fields[name] ?? fields[`${name}_name`];
      const { detail } = fields;
      return { code, detail, table: field('table'), column: field('column'), constraint: field('constraint'), cause };
    }
    cause = (cause as Error).cause;
  }
  return undefined;
}

// Node's own codes, such as EPIPE, have no digit.
function isSqlState(code: unknown): boolean {
  return typeof code === 'string' && /^(?=.*\d)[\dA-Z]{5}$/.test(code);
}
