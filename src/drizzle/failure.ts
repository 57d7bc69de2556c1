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
    const code = sqlStateOf(fields);
    if (code) {
      const field = (name: string): string | undefined => fields[name] ?? fields[`${name}_name`];
      const { detail } = fields;
      return { code, detail, table: field('table'), column: field('column'), constraint: field('constraint'), cause };
    }
    cause = (cause as Error).cause;
  }
  return undefined;
}

const INVALID_CHARACTER = '22021';

function sqlStateOf({ code, errno, message }: Fields): string | undefined {
  // `drizzle-orm/postgres` refuses this text itself. The other drivers send it, and PostgreSQL refuses it.
  if (String(message).startsWith('parameter contains NUL byte')) return INVALID_CHARACTER;
  // Bun keeps the SQLSTATE in `errno`, and a name of its own in `code`.
  return [code, errno].find(isSqlState);
}

// Node's own codes, such as EPIPE, have no digit.
function isSqlState(code: unknown): boolean {
  return typeof code === 'string' && /^(?=.*\d)[\dA-Z]{5}$/.test(code);
}
