// `atob` forgives white space and stray bits, so a changed character could still give the same bytes.

const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';

/** By a character's code. It is negative for one outside the alphabet. */
const DIGITS = /* @__PURE__ */ Int8Array.from({ length: 128 }, (_, code) =>
  ALPHABET.indexOf(String.fromCharCode(code)),
);

const encoder = /* @__PURE__ */ new TextEncoder();
const decoder = /* @__PURE__ */ new TextDecoder();

/** Base64url without padding. */
export function toBase64(bytes: Uint8Array): string {
  const codes = new Uint8Array(Math.ceil((bytes.length * 4) / 3));
  for (let from = 0, to = 0; from < bytes.length; from += 3) {
    const group = (bytes[from]! << 16) | ((bytes[from + 1] ?? 0) << 8) | (bytes[from + 2] ?? 0);
    for (let shift = 18; shift >= 0 && to < codes.length; shift -= 6)
      codes[to++] = ALPHABET.charCodeAt((group >> shift) & 63);
  }
  return decoder.decode(codes);
}

/**
 * The bytes of the text from `start` on, or `undefined` unless `toBase64` would write exactly that text for them.
 * They are put in `room` where the text fits.
 */
export function fromBase64(text: string, start = 0, room?: Uint8Array): Uint8Array | undefined {
  const end = text.length;
  // An array is faster to read than text. Each byte is then written behind the digits that are still to be read.
  const bytes = room && end <= room.length ? room : new Uint8Array(end);
  const { read, written } = encoder.encodeInto(text, bytes);
  if (read !== end || written !== end) return undefined;
  let from = start;
  let to = 0;
  for (; from + 4 <= end; from += 4) {
    const group =
      (DIGITS[bytes[from]!]! << 18) |
      (DIGITS[bytes[from + 1]!]! << 12) |
      (DIGITS[bytes[from + 2]!]! << 6) |
      DIGITS[bytes[from + 3]!]!;
    if (group < 0) return undefined;
    bytes[to++] = group >> 16;
    bytes[to++] = group >> 8;
    bytes[to++] = group;
  }
  const left = end - from;
  if (left === 0) return bytes.subarray(0, to);
  if (left === 1) return undefined;
  // Two or three digits hold one or two bytes, and their other bits must be zero.
  const third = left === 3 ? DIGITS[bytes[from + 2]!]! : 0;
  const last = (DIGITS[bytes[from]!]! << 18) | (DIGITS[bytes[from + 1]!]! << 12) | (third << 6);
  if (last < 0 || last & (left === 3 ? 0xff : 0xffff)) return undefined;
  bytes[to++] = last >> 16;
  if (left === 3) bytes[to++] = last >> 8;
  return bytes.subarray(0, to);
}
