import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { hmac } from '@noble/hashes/hmac.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { concatBytes, randomBytes } from '@noble/hashes/utils.js';
import { fromBase64, toBase64 } from './base64.js';
import { DecryptionError } from './errors.js';
import type { Key } from './keys.js';

// What this file writes is permanent: `dcenc:1:<mode>:<key id>:<base64url of nonce, ciphertext and tag>`.
// All before the base64url is the header, which the cipher authenticates. docs/encryption.md has test vectors.

export const HEADER_LENGTH = 27;
const NONCE_LENGTH = 24;

/**
 * Text that is taken for a stored value, and so never for plain text. Either end is enough, so that one changed byte
 * cannot make plain text of it. JavaScript and PostgreSQL read the pattern alike.
 */
export const STORED_PATTERN = '^(dcenc:[0-9]+:|.{10}[0-9a-f]{16}:[A-Za-z0-9_-]{54,}$)';

const STORED = /* @__PURE__ */ new RegExp(STORED_PATTERN, 's');
const HEADER = /^dcenc:1:[rl]:[\da-f]{16}:/;

const encoder = /* @__PURE__ */ new TextEncoder();
// By default the decoder would drop a byte order mark at the start of a value.
const decoder = /* @__PURE__ */ new TextDecoder('utf-8', { ignoreBOM: true });

export function looksEncrypted(value: unknown): value is string {
  return typeof value === 'string' && STORED.test(value);
}

export function headerOf(key: Key, lookup: boolean): string {
  return `dcenc:1:${lookup ? 'l' : 'r'}:${key.id}:`;
}

/** With `lookup` the nonce is a MAC of the text, so it repeats only where the text does. */
export function encrypt(text: string, key: Key, lookup: boolean): string {
  const header = headerOf(key, lookup);
  const plain = encoder.encode(text);
  const nonce = lookup ? hmac(sha256, key.nonce, plain).subarray(0, NONCE_LENGTH) : randomBytes(NONCE_LENGTH);
  const sealed = xchacha20poly1305(key.cipher, nonce, encoder.encode(header)).encrypt(plain);
  return header + toBase64(concatBytes(nonce, sealed));
}

interface Opener {
  readonly header: string;
  readonly authenticated: Uint8Array;
  readonly cipher: Uint8Array;
}

const openers = /* @__PURE__ */ new WeakMap<readonly Key[], Opener[]>();

/** One for each header that the keys can have written, so that no read has to parse or encode its header. */
function openersOf(ring: readonly Key[]): Opener[] {
  let known = openers.get(ring);
  if (!known) {
    known = ring.flatMap((key) =>
      [false, true].map((lookup) => {
        const header = headerOf(key, lookup);
        return { header, authenticated: encoder.encode(header), cipher: key.cipher };
      }),
    );
    openers.set(ring, known);
  }
  return known;
}

/** Holds the ciphertext that is being read. An array for each value would slow a large read down. */
const room = /* @__PURE__ */ new Uint8Array(4096);

/** The text in a stored value of either mode. `place` names the column in errors. */
export function decrypt(stored: unknown, ring: readonly Key[], place: string): string {
  if (typeof stored !== 'string') throw new DecryptionError(place, 'plaintext');
  const start = stored.slice(0, HEADER_LENGTH);
  const opener = openersOf(ring).find(({ header }) => header === start);
  if (!opener)
    throw new DecryptionError(
      place,
      HEADER.test(stored) ? 'unknown_key' : STORED.test(stored) ? 'damaged' : 'plaintext',
    );
  const bytes = fromBase64(stored, HEADER_LENGTH, room);
  if (!bytes) throw new DecryptionError(place, 'damaged');
  try {
    const cipher = xchacha20poly1305(opener.cipher, bytes.subarray(0, NONCE_LENGTH), opener.authenticated);
    return decoder.decode(cipher.decrypt(bytes.subarray(NONCE_LENGTH)));
  } catch {
    throw new DecryptionError(place, 'damaged');
  }
}
