import { createServer } from 'node:net';
import type { Connection } from '../support/drivers.js';
import { listenAs, onMessages, socketTo, statementReader } from '../support/wire.js';

/** `kill` ends the server's process, `reset` breaks the network, and `timeout` fails the statement alone. */
export type Fault = 'kill' | 'reset' | 'timeout';

/** A relay between a driver and the test server, which sees each statement whatever sends it. */
export interface Wire {
  url: string;
  /** The statements since `plan`, without a driver's own questions about types. */
  statements: string[];
  /** Starts a new count. With a fault, the statement with the number `at` meets it instead of running. */
  plan(fault?: Fault, at?: number): void;
  /** Ends the server's process of the connection that sent the last statement. */
  kill(): Promise<void>;
  close(): void;
}

function message(type: string, body = ''): Buffer {
  const bytes = Buffer.from(`${type}\0\0\0\0${body}`);
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}

const SYNC = message('S');
const TOO_SLOW = message('Q', 'set local statement_timeout = 1; select pg_sleep(60)\0');

export async function startWire(serverUrl: string, query: Connection['query']): Promise<Wire> {
  const statements: string[] = [];
  let planned: { fault?: Fault; at?: number } = {};
  let lastPid = 0;
  const kill = async (): Promise<void> => void (await query(`select pg_terminate_backend(${lastPid})`));

  const relay = createServer((client) => {
    const server = socketTo(serverUrl);
    const read = statementReader();
    let pid = 0;
    let fault: Fault | undefined;
    let awaitingTimeout = false;
    server.on('close', () => client.end()).on('error', () => {});
    client.on('close', () => server.end()).on('error', () => {});

    onMessages(server, true, (type, bytes) => {
      if (type === 'K') pid = bytes.readInt32BE(5);
      // Of the answer to TOO_SLOW, the client gets the error alone.
      if (!awaitingTimeout || type === 'E') client.write(bytes);
      if (type === 'Z') awaitingTimeout = false;
    });
    onMessages(client, false, (type, bytes) => {
      const text = read(type, bytes);
      if (text && !text.includes('typarray')) {
        lastPid = pid;
        if (statements.push(text.trim()) - 1 === planned.at) {
          fault = planned.fault;
          awaitingTimeout = fault === 'timeout';
          if (awaitingTimeout) server.write(TOO_SLOW);
          else if (fault === 'reset') client.resetAndDestroy();
          else void kill();
        }
      }
      if (!fault) server.write(bytes);
      else if (fault === 'timeout' && (type === 'Q' || type === 'S')) {
        fault = undefined;
        server.write(SYNC);
      }
    });
  });
  return {
    url: await listenAs(relay, serverUrl),
    statements,
    plan(fault, at) {
      statements.length = 0;
      planned = { fault, at };
    },
    kill,
    close: () => void relay.close(),
  };
}
