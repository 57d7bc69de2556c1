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
// In UTF-8, for each unit of a string's length.
const MAX_BYTES_PER_UNIT = 3;

// Room for a cursor's bytes. Allocating them takes longer than hashing them.
const scratch = /* @__PURE__ */ new Uint8Array(8192);

/** The bytes last only until the next call. */
function utf8(text: string): Uint8Array {
  const encoder = new TextEncoder();
  if (text.length * MAX_BYTES_PER_UNIT > scratch.length) return encoder.encode(text);
  return scratch.subarray(0, encoder.encodeInto(text, scratch).written);
}

/** Bytes as `btoa` takes them: one character for each. */
function toBinary(bytes: Uint8Array): string {
  return Reflect.apply(String.fromCharCode, undefined, bytes);
}

function toBase64Url(binary: string): string {
  return btoa(binary).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
}

function readPayload(text: string): string | undefined {
  if (text.length > MAX_CURSOR_LENGTH || text.length % 4 === 1 || !/^[\w-]+$/.test(text)) return undefined;
  const binary = atob(text.replaceAll('-', '+').replaceAll('_', '/')).slice(1 + CHECK_BYTES);
  // ASCII is its own UTF-8.
  if (!/[\x80-\xff]/.test(binary)) return binary;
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
  let bits = a.length ^ b.length;
  for (let at = 0; at < a.length; at++) bits |= a.charCodeAt(at) ^ b.charCodeAt(at);
  return bits === 0;
}

/** Replaces the longest texts with their digests until the position fits into a cursor. */
function shorten(position: Position): ShortPosition {
  const bytes = (value: unknown): number => utf8(JSON.stringify(value)).length;
  const short: ShortPosition[number][] = [...position];
  for (const [at, text] of [...position.entries()].sort(([, a], [, b]) => bytes(b) - bytes(a))) {
    if (text === null || bytes(short) <= MAX_PAYLOAD_BYTES) break;
    short[at] = { sha256: toHex(sha256(utf8(text))) };
  }
  return short;
}

export function cursorCodec(order: string, secret: string | undefined): CursorCodec {
  const key = secret ? new TextEncoder().encode(secret) : undefined;
  // Not Web Crypto: each of its calls waits for another thread, and a page has three.
  const seal = (payload: string): string => {
    const covered = utf8(`${order}\n${payload}`);
    const check = toBinary((key ? hmac(sha256, key, covered) : sha256(covered)).subarray(0, CHECK_BYTES));
    return toBase64Url(String.fromCharCode(VERSION) + check + toBinary(utf8(payload)));
  };
  return {
    encode({ toward, position }) {
      const payload = JSON.stringify([toward, ...position]);
      const isShort = payload.length * MAX_BYTES_PER_UNIT <= MAX_PAYLOAD_BYTES;
      return seal(isShort ? payload : JSON.stringify([toward, ...shorten(position)]));
    },
    decode(text) {
      const payload = readPayload(text);
      return payload && isSame(text, seal(payload)) ? parsePayload(payload) : undefined;
    },
  };
}
