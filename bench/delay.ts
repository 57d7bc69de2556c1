import { createServer } from 'node:net';
import type { Server } from '../test/support/daemon.js';
import { listenAs, socketTo } from '../test/support/wire.js';

/** A relay on loopback that makes each round trip to the server take `milliseconds` longer. */
export async function startDelay(serverUrl: string, milliseconds: number): Promise<Server> {
  const relay = createServer((client) => {
    const server = socketTo(serverUrl);
    // Timers of one length fire in order, so the bytes keep theirs.
    const later = (send: () => void): unknown => setTimeout(send, milliseconds);
    client.setNoDelay().on('data', (chunk) => later(() => server.write(chunk)));
    client.on('end', () => later(() => server.end())).on('error', () => server.destroy());
    server.on('error', () => client.destroy()).pipe(client);
  });
  return { url: await listenAs(relay, serverUrl), stop: async () => void relay.close() };
}
