import { parseArgs } from 'node:util';

export const USAGE = `A small travel guide, built with drizzle-concerns.

Usage: npm start -- [options]

  --all                 Import all 135,233 places, not just the 5,000 largest
  --database-url <url>  Use this PostgreSQL server, not PGlite in memory
  --serve               After the tour, serve the API on 127.0.0.1
  --port <number>       The port for --serve (default 3000; 0 picks a free one)
  -h, --help            Show this text`;

export interface Options {
  all: boolean;
  databaseUrl: string | undefined;
  serve: boolean;
  port: number;
  help: boolean;
}

export function readOptions(args: string[]): Options {
  const { values } = parseArgs({
    args,
    options: {
      all: { type: 'boolean', default: false },
      'database-url': { type: 'string' },
      serve: { type: 'boolean', default: false },
      port: { type: 'string' },
      help: { type: 'boolean', short: 'h', default: false },
    },
  });
  const { all, 'database-url': databaseUrl, serve, port = '3000', help } = values;

  if (!/^\d+$/.test(port) || Number(port) > 65_535) throw new Error('--port takes a number from 0 to 65535');
  if (values.port !== undefined && !serve) throw new Error('--port needs --serve');
  if (databaseUrl !== undefined && !(URL.canParse(databaseUrl) && /^postgres(ql)?:\/\/./.test(databaseUrl))) {
    throw new Error('--database-url takes a URL such as postgres://user:password@localhost:5432/database');
  }
  return { all, databaseUrl, serve, port: Number(port), help };
}
