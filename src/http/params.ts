import { ConfigError, type Issue } from '../core/errors.js';

/** What Express, Fastify and Next.js make of a query string. A promise of one has to be awaited first. */
type ParsedQuery = Readonly<Record<string, unknown>> | (object & { then?: never });

/** A request's parameters. Text may be a query string, or a path or URL that holds one. */
export type Params = Request | URL | URLSearchParams | string | ParsedQuery;

/** One value of a parameter: `views[in][]=1` has the name `views` and the path `['in']`. */
export interface Entry {
  readonly name: string;
  readonly path: readonly string[];
  readonly value: string;
  /** It came as an item of a list: `a[]=1`, `a[0]=1`, or an array in a parsed query. */
  readonly listed: boolean;
}

const MAX_DEPTH = 8;
export const MAX_UNKNOWN = 20;
const MAX_ECHO = 64;

/** A request's parameters, the same whatever form they came in. Blank values are left out. */
export class Query {
  readonly #entries = new Map<string, Entry[]>();

  constructor(
    pairs: Iterable<readonly [string, unknown]>,
    /** The request's URL, where the parameters came with one. */
    readonly url: URL | undefined = undefined,
  ) {
    for (const [key, value] of pairs) {
      const [name = '', ...brackets] = key.split('[', MAX_DEPTH);
      const steps = brackets.map((step) => step.replace(/]$/, ''));
      this.#add(name, steps, value);
    }
  }

  /** The last plain value. */
  get(name: string): string | undefined {
    return this.all(name).at(-1);
  }

  /** Every plain value: `a=1&a=2`, or `a[]=1&a[]=2`. */
  all(name: string): string[] {
    return this.entries(name).flatMap(({ path, value }) => (path.length === 0 ? value : []));
  }

  /** Every value, bracketed forms included. */
  entries(name: string): readonly Entry[] {
    return this.#entries.get(foldName(name)) ?? [];
  }

  /** Each parameter's name as it was first sent, without brackets. */
  names(): string[] {
    return [...this.#entries.values()].map(([first]) => first!.name);
  }

  #add(name: string, steps: readonly string[], value: unknown): void {
    if (value === undefined || value === null) return;
    if (typeof value === 'object' && !(value instanceof Date)) {
      if (steps.length >= MAX_DEPTH) this.#add(name, steps, '[nested]');
      else for (const [step, item] of Object.entries(value)) this.#add(name, [...steps, step], item);
      return;
    }
    const text = String(value instanceof Date ? value.toJSON() : value);
    if (!/\S/.test(text)) return;
    // A number in brackets marks a list, since Express's extended parser turns long lists into objects.
    const path = steps.filter((step) => !/^\d*$/.test(step));
    const key = foldName(name);
    const entries = this.#entries.get(key) ?? [];
    entries.push({ name, path, value: text, listed: path.length < steps.length });
    this.#entries.set(key, entries);
  }
}

export function readParams(params: Params): Query {
  if (params instanceof Query) return params;
  if (typeof params === 'string') return readText(params);
  if (params instanceof URL) return new Query(params.searchParams, params);
  if (params instanceof URLSearchParams) return new Query(params);
  const { url, then, pipe } = (params ?? {}) as { url?: unknown; then?: unknown; pipe?: unknown };
  if (typeof params !== 'object' || params === null || typeof then === 'function') {
    throw new ConfigError('params must be a Request, URL, URLSearchParams, query string or parsed query object.');
  }
  // A request inherits its `url`, or in Node is a stream. In a parsed query `url` is one more parameter.
  const isRequest = !Object.hasOwn(params, 'url') || typeof pipe === 'function';
  return typeof url === 'string' && isRequest ? readText(url) : new Query(Object.entries(params));
}

function readText(text: string): Query {
  const isAbsolute = /^https?:\/\//i.test(text);
  if (isAbsolute && URL.canParse(text)) return readParams(new URL(text));
  const search = isAbsolute || text.startsWith('/') ? (/\?[^#]*/.exec(text)?.[0] ?? '') : text;
  return new Query(new URLSearchParams(search));
}

/** One spelling for a name in camelCase and in snake_case. */
export function foldName(name: string): string {
  return name.replace(/(?<=[^_])_(?=[^_])/g, '').toLowerCase();
}

/** Whether two names are one, in camelCase or snake_case. */
export function sameName(a: string, b: string): boolean {
  return foldName(a) === foldName(b);
}

/** A client's text, cut short enough to name it in an error. */
export function echo(text: string): string {
  return text.length > MAX_ECHO ? `${text.slice(0, MAX_ECHO)}…` : text;
}

/** What `strict` refuses: the first few parameters that are not among `allowed`. */
export function unknownParams(query: Query, allowed: readonly string[]): Issue[] {
  const known = new Set(allowed.map(foldName));
  const message = `is not a parameter. Use: ${allowed.join(', ')}`;
  const unknown = query.names().filter((name) => !known.has(foldName(name)));
  return unknown.slice(0, MAX_UNKNOWN).map((name) => ({ field: echo(name), message }));
}
