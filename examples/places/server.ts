import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { type ServerType, serve } from '@hono/node-server';
import { createApp } from './app.js';
import type { Db } from './database.js';
import { printHeading } from './print.js';

// The API has no sign-in, so only this machine may reach it.
const HOSTNAME = '127.0.0.1';

/** Serves the API, and prints requests to try on the rows that the tour has left. */
export async function startServer(db: Db, port: number, shareToken: string): Promise<ServerType> {
  const server = serve({ fetch: createApp(db).fetch, hostname: HOSTNAME, port, overrideGlobalObjects: false });
  await once(server, 'listening').catch((cause) => {
    throw new Error(`Could not listen on port ${port}; choose another with --port`, { cause });
  });
  const origin = `http://${HOSTNAME}:${(server.address() as AddressInfo).port}`;

  function suggest(title: string, path: string, flags = ''): void {
    console.log(`# ${title}\ncurl ${flags && `${flags} `}'${origin}${path}'\n`);
  }
  const post = (body: object): string => `-H 'content-type: application/json' -d '${JSON.stringify(body)}'`;

  printHeading(`Listening on ${origin}`, 'Try these in another terminal. Ctrl+C stops the server.');
  suggest('A page of Spanish cities, with its headers', '/places?country=es&population[gte]=500000&per_page=3', '-gi');
  suggest('Search by name', '/places?q=spring&sort=name&direction=asc');
  suggest('One place, with the offers that are on now', '/places/lisbon');
  suggest(
    'A namesake gets its own slug (201)',
    '/places',
    post({ name: ' Porto ', country: 'br', population: 12_000 }),
  );
  suggest('The published guides that stop in Porto, with all their stops', '/guides?stops.place.slug=porto');
  suggest('Start the trip somewhere else', '/guides/a-week-in-portugal/start-at/lisbon', '-X POST');
  suggest('A guide that is not published yet (404)', '/guides/japan-by-train');
  suggest('The same guide, through its share link', `/shared/${shareToken}`);
  suggest('Delete a place', '/places/coimbra', '-X DELETE');
  suggest('It is gone from the guide too', '/guides/a-week-in-portugal');
  suggest('Bring it back', '/places/coimbra/restore', '-X POST');
  suggest('A filter that cannot be read (400)', '/places?population[gte]=lots', '-g');
  suggest('A place that is not valid (422)', '/places', post({ name: 'Atlantis', country: 'Ocean', population: -1 }));
  return server;
}
