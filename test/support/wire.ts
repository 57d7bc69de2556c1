import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server as Listener, type Socket } from 'node:net';
import type { Server } from './daemon.js';

/** Starts to listen on loopback, and gives `serverUrl` with that address in it. */
export async function listenAs(listener: Listener, serverUrl: string): Promise<string> {
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  const host = `127.0.0.1:${(listener.address() as AddressInfo).port}`;
  return Object.assign(new URL(serverUrl), { host, search: '' }).href;
}

export function socketTo(serverUrl: string): Socket {
  const { hostname, port } = new URL(serverUrl);
  return connect(Number(port || 5432), hostname).setNoDelay();
}

/** Cuts a stream into PostgreSQL's messages. A client's first one has no type. */
export function onMessages(socket: Socket, typed: boolean, handle: (type: string, bytes: Buffer) => void): void {
  let rest = Buffer.alloc(0);
  let start = typed ? 1 : 0;
  socket.setNoDelay().on('data', (chunk) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= start + 4 && rest.length >= start + rest.readInt32BE(start)) {
      const bytes = rest.subarray(0, start + rest.readInt32BE(start));
      handle(bytes.toString('latin1', 0, start), bytes);
      rest = rest.subarray(bytes.length);
      start = 1;
    }
  });
}

/** Gives a function that reads one client's messages in order, and returns the statement that a message runs. */
export function statementReader(): (type: string, bytes: Buffer) => string | undefined {
  const prepared = new Map<string, string>();
  return (type, bytes) => {
    const [first = '', second = ''] = bytes.toString('utf8', 5).split('\0', 2);
    if (type === 'P') prepared.set(first, second);
    return type === 'Q' ? first : type === 'B' ? prepared.get(second) : undefined;
  };
}

/** A relay that reports each statement, for drivers that have no such hook themselves. */
export async function startTap(serverUrl: string, onStatement: (text: string) => void): Promise<Server> {
  const relay = createServer((client) => {
    const server = socketTo(serverUrl);
    const read = statementReader();
    onMessages(client, false, (type, bytes) => {
      const text = read(type, bytes)?.trim();
      // These drivers write their own `BEGIN` and `SAVEPOINT` in capitals, and one spells out the default mode.
      if (text) onStatement((/^[A-Z]/.test(text) ? text.toLowerCase() : text).replace(/^begin read write$/, 'begin'));
    });
    client.on('error', () => server.destroy()).pipe(server);
    server.on('error', () => client.destroy()).pipe(client);
  });
  return { url: await listenAs(relay, serverUrl), stop: async () => void relay.close() };
}
