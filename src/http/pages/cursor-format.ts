import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { toHex } from '../../drizzle/columns.js';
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
  encode(cursor: Cursor<Position>): string;
  /** Gives `undefined` for any text that `encode` did not make with the same order and secret. */
  decode(text: string): Cursor | undefined;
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
function shorten(position: Position): ShortPosition {
  const bytes = (value: unknown): number => utf8(JSON.stringify(value)).length;
  if (bytes(position) <= MAX_PAYLOAD_BYTES) return position;
  const short: ShortPosition[number][] = [...position];
  for (const [at, text] of [...position.entries()].sort(([, a], [, b]) => bytes(b) - bytes(a))) {
    if (text === null || bytes(short) <= MAX_PAYLOAD_BYTES) break;
    short[at] = { sha256: toHex(sha256(utf8(text))) };
  }
  return short;
}

export function cursorCodec(order: string, secret: string | undefined): CursorCodec {
  // Not Web Crypto: each of its calls waits for another thread, and a page has three.
  const seal = (payload: string): string => {
    const covered = utf8(`${order}\n${payload}`);
    const check = secret ? hmac(sha256, utf8(secret), covered) : sha256(covered);
    return toBase64Url([VERSION, ...check.subarray(0, CHECK_BYTES), ...utf8(payload)]);
  };
  return {
    encode: ({ toward, position }) => seal(JSON.stringify([toward, ...shorten(position)])),
    decode(text) {
      const payload = readPayload(text);
      return payload && isSame(text, seal(payload)) ? parsePayload(payload) : undefined;
    },
  };
}
