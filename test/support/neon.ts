// Stand-ins for Neon's proxy, on loopback, in front of a real PostgreSQL. The drivers that talk to them are Neon's own.
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { neonConfig } from '@neondatabase/serverless';
import pg from 'pg';
import { WebSocket, WebSocketServer } from 'ws';
import type { Server } from './daemon.js';
import { listenAs, socketTo } from './wire.js';

// A stand-in's URL holds its own address, so this one configuration serves any number of them.
Object.assign(neonConfig, {
  fetchEndpoint: (host: string, port: string) => `http://${host}:${port}/sql`,
  wsProxy: (host: string, port: string) => `${host}:${port}`,
  webSocketConstructor: WebSocket,
  useSecureWebSocket: false,
  pipelineConnect: false,
});

/** Carries PostgreSQL's protocol over WebSockets, for `drizzle-orm/neon-serverless`. */
export async function startNeonWebSocket(serverUrl: string): Promise<Server> {
  const listener = createServer();
  new WebSocketServer({ server: listener }).on('connection', (client: WebSocket) => {
    const server = socketTo(serverUrl);
    server.on('data', (bytes) => client.send(bytes)).on('close', () => client.close());
    client.on('message', (bytes: Buffer) => server.write(bytes)).on('close', () => server.end());
    for (const end of [client, server]) end.on('error', () => {});
  });
  return { url: await listenAs(listener, serverUrl), stop: async () => void listener.close() };
}

interface Query {
  query: string;
  params: unknown[];
}

const AS_TEXT = { getTypeParser: () => (text: string) => text };

/** Answers one query, or a batch in one transaction, for each request of `drizzle-orm/neon-http`. */
export async function startNeonHttp(serverUrl: string): Promise<Server> {
  const pool = new pg.Pool({ connectionString: serverUrl }).on('error', () => {});

  async function answer(body: Query | { queries: Query[] }): Promise<object> {
    const client = await pool.connect();
    const run = async ({ query: text, params: values }: Query): Promise<object> => {
      const { command, rowCount, fields, rows } = await client.query({
        text,
        values,
        rowMode: 'array',
        types: AS_TEXT,
      });
      return { command, rowCount, fields, rows };
    };
    try {
      if (!('queries' in body)) return await run(body);
      const results: object[] = [];
      await client.query('begin');
      try {
        for (const query of body.queries) results.push(await run(query));
      } finally {
        // After a failed statement, this rolls back.
        await client.query('commit');
      }
      return { results };
    } finally {
      client.release();
    }
  }

  const listener = createServer(async (request, response) => {
    const [status, body] = await answer((await json(request)) as Query).then(
      (result) => [200, result] as const,
      (error) => [400, { ...error, message: error.message }] as const,
    );
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  });
  return {
    url: await listenAs(listener, serverUrl),
    async stop() {
      listener.close().closeAllConnections();
      await pool.end();
    },
  };
}
