import { hkdf } from '@noble/hashes/hkdf.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import { fromBase64 } from './base64.js';

/** What is derived from one of the user's keys. The derivation is part of the stored form, so it can never change. */
export interface Key {
  /** Names the key in stored values: 16 hex digits. */
  readonly id: string;
  readonly cipher: Uint8Array;
  /** Makes the nonces of a column with `lookup`. */
  readonly nonce: Uint8Array;
}

type Refuse = (problem: string) => never;

function derive(text: unknown, index: number, refuse: Refuse): Key {
  const url = typeof text === 'string' && text.trim().replace(/=$/, '').replaceAll('+', '-').replaceAll('/', '_');
  const secret = url ? fromBase64(url) : undefined;
  if (secret?.length !== 32)
    refuse(`needs keys of 32 bytes in base64, and the one at index ${index} is not. Use: openssl rand -base64 32`);
  const part = (purpose: string, length: number): Uint8Array =>
    hkdf(sha256, secret, undefined, utf8ToBytes(`dcenc:1:${purpose}`), length);
  return { id: bytesToHex(part('id', 8)), cipher: part('cipher', 32), nonce: part('nonce', 32) };
}

/** Asks `keys` each time, so that a change counts at once, and derives again only after a change. */
export function keyring(keys: () => unknown, refuse: Refuse): () => readonly [Key, ...Key[]] {
  let known: readonly unknown[] = [];
  let ring: Key[] = [];
  return () => {
    const given = keys();
    if (!Array.isArray(given) || given.length === 0)
      refuse('needs keys() to give an array of one or more keys, and not a promise.');
    if (given.length !== known.length || known.some((text, index) => text !== given[index])) {
      ring = Array.from(given, (text, index) => derive(text, index, refuse));
      known = [...given];
    }
    return ring as [Key, ...Key[]];
  };
}
