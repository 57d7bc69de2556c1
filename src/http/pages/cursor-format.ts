import type { ShortPosition } from './keyset.js';
import type { Position } from './ranges.js';

/**
 * Where a page starts. An empty position is the list's start for `next` and its end for `prev`.
 *
 * Clients store cursors, so this form is fixed; another needs another version. A cursor is base64url, without padding, of:
 * the version (1 byte), the check (16 bytes), and the payload: `[toward, ...position]` as JSON in UTF-8.
 * The check starts the SHA-256 digest, or with a secret the HMAC, of the order's description, a line feed and the payload.
 */
export interface Cursor<TPosition = ShortPosition> {
  toward: 'next' | 'prev';
  position: TPosition;
}

export interface CursorCodec {
  encode(cursor: Cursor<Position>): Promise<string>;
  /** Gives `undefined` for any text that `encode` did not make with the same order and secret. */
  decode(text: string): Promise<Cursor | undefined>;
}

export const MAX_CURSOR_LENGTH = 4096;

const VERSION = 1;
const CHECK_BYTES = 16;
// A response holds each of its two cursors twice, and Node's clients take 16 KB of headers.
const MAX_PAYLOAD_BYTES = 2000;

function utf8(text: string): Uint8Array<ArrayBuffer> {
  return new TextEncoder().encode(text);
}

function toBase64Url(bytes: Iterable<number>): string {
  const base64 = btoa(String.fromCharCode(...bytes));
  return base64.replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
}

function readPayload(text: string): string | undefined {
  if (text.length > MAX_CURSOR_LENGTH || text.length % 4 === 1 || !/^[\w-]+$/.test(text)) return undefined;
  const binary = atob(text.replaceAll('-', '+').replaceAll('_', '/')).slice(1 + CHECK_BYTES);
  return new TextDecoder().decode(Uint8Array.from(binary, (character) => character.charCodeAt(0)));
}

function parsePayload(payload: string): Cursor | undefined {
  try {
    const [toward, ...position] = JSON.parse(payload);
    const isText = (text: ShortPosition[number]): boolean =>
      text === null ||
      typeof text === 'string' ||
      (typeof text.sha256 === 'string' && /^[\da-f]{64}$/.test(text.sha256));
    return (toward === 'next' || toward === 'prev') && position.every(isText) ? { toward, position } : undefined;
  } catch {
    return undefined;
  }
}

/** Takes as long wherever the texts differ, so that the time of an answer does not guide a forger. */
function isSame(a: string, b: string): boolean {
  return [...a].reduce((bits, _, at) => bits | (a.charCodeAt(at) ^ b.charCodeAt(at)), a.length ^ b.length) === 0;
}

/** Replaces the longest texts with their digests until the position fits into a cursor. */
async function shorten(position: Position): Promise<ShortPosition> {
  const short: ShortPosition[number][] = [...position];
  const bytes = (value: unknown): number => utf8(JSON.stringify(value)).length;
  for (const [at, text] of [...position.entries()].sort(([, a], [, b]) => bytes(b) - bytes(a))) {
    if (text === null || bytes(short) <= MAX_PAYLOAD_BYTES) break;
    const digest = new Uint8Array(await crypto.subtle.digest('SHA-256', utf8(text)));
    short[at] = { sha256: Array.from(digest, (byte) => byte.toString(16).padStart(2, '0')).join('') };
  }
  return short;
}

export async function cursorCodec(order: string, secret: string | undefined): Promise<CursorCodec> {
  const hmac = { name: 'HMAC', hash: 'SHA-256' };
  const key = secret && (await crypto.subtle.importKey('raw', utf8(secret), hmac, false, ['sign']));
  const seal = async (payload: string): Promise<string> => {
    const covered = utf8(`${order}\n${payload}`);
    const check = await (key ? crypto.subtle.sign(hmac, key, covered) : crypto.subtle.digest('SHA-256', covered));
    return toBase64Url([VERSION, ...new Uint8Array(check, 0, CHECK_BYTES), ...utf8(payload)]);
  };
  return {
    encode: async ({ toward, position }) => seal(JSON.stringify([toward, ...(await shorten(position))])),
    async decode(text) {
      const payload = readPayload(text);
      return payload && isSame(text, await seal(payload)) ? parsePayload(payload) : undefined;
    },
  };
}
