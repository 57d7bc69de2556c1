import type { TestProject } from 'vitest/node';
import { obtainServer, startPgBouncer } from './cluster.js';
import { serverIsRequired, throughPgBouncer } from './environment.js';

declare module 'vitest' {
  interface ProvidedContext {
    /** `null` where no server can be had. */
    server: { url: string; directUrl: string } | null;
  }
}

export default async function setup(project: TestProject): Promise<() => Promise<void>> {
  const server = await obtainServer();
  if (!server) {
    const remedy = 'Install PostgreSQL or set TEST_DATABASE_URL.';
    if (serverIsRequired) throw new Error(`REQUIRE_POSTGRES=1, but there is no server. ${remedy}`);
    console.warn(`Skipping the suites that need a PostgreSQL server. ${remedy}`);
  }
  const bouncer = server && throughPgBouncer ? await startPgBouncer(server.url) : undefined;
  project.provide('server', server ? { url: (bouncer ?? server).url, directUrl: server.url } : null);
  return async () => {
    await bouncer?.stop();
    await server?.stop();
  };
}
