import { createHmac, hkdfSync } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { pgTable, text } from 'drizzle-orm/pg-core';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DecryptionError, encrypted } from '../../src/index.js';
import { cipherFor } from '../../src/models/encryption/cipher.js';

const KEY = 'AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=';
const keys = () => [KEY];
const VECTORS = {
  random: 'dcenc:1:r:1d4591a599bcb9bc:QEFCQ0RFRkdISUpLTE1OT1BRUlNUVVZX1gPrU7It13_ouuCa1gK_JVyulVWsKck',
  text: 'dcenc:1:l:1d4591a599bcb9bc:RP6eqi7CBecFxNCVi8MYAljCi6myv-LZUJiLZNCtUt9Ec_mBfIUNCX39FFLKjtQRrU1hHZI70A',
  json: 'dcenc:1:l:1d4591a599bcb9bc:abCE240A4rHIp-Ze8CHLcCSkIMZseBcvjJDJShbBOn0cEFEJAjT6sGkJQ1BcbKNDAYFI9cethxGH1qwCRds',
};

const { random, lookup, lenient } = pgTable('any_name', {
  random: encrypted(text(), { keys }),
  lookup: encrypted(text(), { keys, lookup: true }),
  lenient: encrypted(text(), { keys, plaintext: 'read' }),
});

test('the vectors of the docs are what the library reads and writes', () => {
  const page = readFileSync(new URL('../../docs/encryption.md', import.meta.url), 'utf8');
  for (const vector of [KEY, ...Object.values(VECTORS)]) expect(page).toContain(`\`${vector}\``);
  expect(random.mapFromDriverValue(VECTORS.random)).toBe('Grüße');
  expect(lookup.mapToDriverValue('kit@example.com')).toBe(VECTORS.text);
  expect(cipherFor('t', 'c', true, { keys, lookup: true }).write({ b: 'x', a: [1, null] })).toBe(VECTORS.json);
});

test("the stored form is the documented one, going by Node's own HKDF, HMAC and base64", () => {
  const part = (name: string, length: number) =>
    Buffer.from(hkdfSync('sha256', Buffer.from(KEY, 'base64'), '', `dcenc:1:${name}`, length));
  const header = `dcenc:1:l:${part('id', 8).toString('hex')}:`;
  const property = fc.property(fc.string({ unit: 'binary' }), (value) => {
    const nonce = createHmac('sha256', part('nonce', 32)).update(value).digest().subarray(0, 24);
    const sealed = xchacha20poly1305(part('cipher', 32), nonce, Buffer.from(header)).encrypt(Buffer.from(value));
    const stored = header + Buffer.concat([nonce, sealed]).toString('base64url');
    expect(lookup.mapToDriverValue(value)).toBe(stored);
    expect(random.mapFromDriverValue(stored)).toBe(value);
  });
  fc.assert(property, { seed: 1 });
});

test.each(['', 'a', 'ab'])('no changed character of %j gives a value, even where plain text is read', (value) => {
  const stored = lookup.mapToDriverValue(value) as string;
  const changed = [...stored].flatMap((_, at) => {
    const [start, end] = [stored.slice(0, at), stored.slice(at + 1)];
    return [...'ABQghlrw0= \né'].map((character) => start + character + end);
  });
  const resized = [`${stored}A`, `${stored}=`, `${stored}\n`, stored.slice(0, -1), stored.slice(0, 27)];
  for (const other of [...changed, ...resized].filter((other) => other !== stored)) {
    for (const column of [random, lenient]) expect(() => column.mapFromDriverValue(other)).toThrow(DecryptionError);
  }
});

test('a long value is read whole, and a letter of another script in it is damage', () => {
  // Their stored forms lie on both sides of the 4,096 characters that are read without a new array.
  for (let length = 3005; length < 3020; length++) {
    const value = 'x'.repeat(length);
    const stored = lookup.mapToDriverValue(value) as string;
    expect(lookup.mapFromDriverValue(stored)).toBe(value);
    for (const end of ['é', '\u0141', '🦊'])
      expect(() => lookup.mapFromDriverValue(stored.slice(0, -end.length) + end)).toThrow(DecryptionError);
  }
});

test('declaring a table does not ask for the keys', () => {
  let calls = 0;
  const { value } = pgTable('t', { value: encrypted(text(), { keys: () => (calls++ ? [] : [KEY]) }) });
  expect(calls).toBe(0);
  expect(value.mapToDriverValue('a')).toMatch(/^dcenc:1:r:/);
});
