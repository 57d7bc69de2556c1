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

/** The bytes of the text from `start` on, or `undefined` unless `toBase64` would write exactly that text for them. */
export function fromBase64(text: string, start = 0): Uint8Array | undefined {
  const bytes = new Uint8Array(Math.max(0, ((text.length - start) * 3) >> 2));
  let pending = 0;
  let bits = 0;
  for (let from = start, to = 0; from < text.length; from++) {
    const digit = DIGITS[text.charCodeAt(from)] ?? -1;
    if (digit < 0) return undefined;
    pending = (pending << 6) | digit;
    bits += 6;
    if (bits < 8) continue;
    bits -= 8;
    bytes[to++] = pending >> bits;
    pending &= (1 << bits) - 1;
  }
  return pending === 0 && bits < 6 ? bytes : undefined;
}
