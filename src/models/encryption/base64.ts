// `atob` forgives white space and stray bits, so a changed character could still give the same bytes.

const ALPHABET = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_';

const DIGITS = /* @__PURE__ */ Int8Array.from({ length: 128 }, (_, code) =>
  ALPHABET.indexOf(String.fromCharCode(code)),
);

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

/** Negative for a character outside the alphabet. */
function digitAt(text: string, index: number): number {
  return DIGITS[text.charCodeAt(index)] ?? -1;
}

/**
 * The bytes of the text from `start` on, or `undefined` unless `toBase64` would write exactly that text for them.
 * They are put in `room` where they fit.
 */
export function fromBase64(text: string, start = 0, room?: Uint8Array): Uint8Array | undefined {
  const length = ((text.length - start) * 3) >> 2;
  const bytes = room && length <= room.length ? room.subarray(0, length) : new Uint8Array(length);
  let from = start;
  let to = 0;
  for (; from + 4 <= text.length; from += 4) {
    const group =
      (digitAt(text, from) << 18) |
      (digitAt(text, from + 1) << 12) |
      (digitAt(text, from + 2) << 6) |
      digitAt(text, from + 3);
    if (group < 0) return undefined;
    bytes[to++] = group >> 16;
    bytes[to++] = group >> 8;
    bytes[to++] = group;
  }
  const left = text.length - from;
  if (left === 0) return bytes;
  if (left === 1) return undefined;
  // Two or three digits hold one or two bytes, and their other bits must be zero.
  const last =
    (digitAt(text, from) << 18) | (digitAt(text, from + 1) << 12) | (left === 3 ? digitAt(text, from + 2) << 6 : 0);
  if (last < 0 || last & (left === 3 ? 0xff : 0xffff)) return undefined;
  bytes[to] = last >> 16;
  if (left === 3) bytes[to + 1] = last >> 8;
  return bytes;
}
