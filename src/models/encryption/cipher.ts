import { ConfigError, invalid } from '../../toolkit/index.js';
import { DecryptionError } from './errors.js';
import { decrypt, encrypt, headerOf, looksEncrypted } from './format.js';
import { keyring } from './keys.js';

export interface EncryptedOptions<TLookup extends boolean = boolean> {
  /** Gives keys of 32 bytes in base64. The first encrypts, and any decrypts. It is called for each value. */
  keys(): readonly string[];
  /** Equal values are stored alike, so that `matchesEncrypted` and a unique index work. The default is false. */
  lookup?: TLookup | undefined;
  /**
   * For a column that still has plain values. `'read'` reads them as they are, and lets `rotateKeys` encrypt them.
   * `'write'` also keeps writing them, for as long as any process runs without `encrypted`.
   */
  plaintext?: 'read' | 'write' | undefined;
}

/** JSON with the keys of each object in order, as RFC 8785 has it. It takes what `JSON.parse` gives. */
function canonical(value: unknown): string {
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(canonical)}]`;
  const entries = Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1));
  return `{${entries.map(([key, item]) => `${JSON.stringify(key)}:${canonical(item)}`)}}`;
}

/** Half of a surrogate pair. UTF-8 has U+FFFD in its place. */
const HALF_PAIR = /\p{Surrogate}/gu;

/** PostgreSQL holds no NUL, nor in JSON half of a surrogate pair, and would refuse such a parameter. */
function isStorable(value: unknown): boolean {
  return !/\\u(0000|d[89a-f])/.test(JSON.stringify(value).replaceAll('\\\\', ''));
}

/** One column's values and their stored forms. Values are normalised already, and are not NULL. */
export interface Cipher {
  write(value: unknown): unknown;
  read(stored: unknown): unknown;
  /** One text for all equal values. */
  identify(value: unknown): string;
  /** Everything that a row with this value may hold, in a column with `lookup`. */
  formsOf(value: unknown): unknown[];
  /** What new values start with, and then the same for each other key. */
  headers(): [string, ...string[]];
  /** Whether a row may hold a value in another form than a write gives it now. */
  hasOtherForms(): boolean;
  /** A stored value as it would be written today. Both are as PostgreSQL prints them. */
  renew(printed: string, decode: (stored: unknown) => unknown): string;
}

export function cipherFor(table: string, field: string, isJson: boolean, options: EncryptedOptions): Cipher {
  const { lookup = false, plaintext } = options;
  const place = `${table}.${field}`;
  const ring = keyring(options.keys, (problem) => {
    throw new ConfigError(`${place}: encrypted() ${problem}`);
  });

  function textOf(value: unknown, sorted: boolean): string {
    if (!isJson) {
      if (!/^(string|number|bigint|boolean)$/.test(typeof value)) throw invalid(field, 'must be text');
      return String(value);
    }
    try {
      const text = JSON.stringify(value);
      if (text !== undefined) return sorted ? canonical(JSON.parse(text)) : text;
    } catch {
      // The error of `JSON.stringify` may quote parts of the value.
    }
    throw invalid(field, 'must be JSON');
  }

  function parse(text: string): unknown {
    try {
      return JSON.parse(text);
    } catch {
      throw new DecryptionError(place, 'damaged');
    }
  }

  const isPlain = (value: unknown): boolean => plaintext !== undefined && !looksEncrypted(value);
  const seal = (text: string): string => encrypt(text, ring()[0], lookup);

  function write(value: unknown): unknown {
    const text = textOf(value, lookup);
    // Text that looks encrypted could not be read back as plain text.
    if (plaintext === 'write' && isPlain(value)) return isJson ? value : text;
    return seal(text);
  }

  function read(stored: unknown): unknown {
    if (isPlain(stored)) return stored;
    const text = decrypt(stored, ring(), place);
    return isJson ? parse(text) : text;
  }

  return {
    write,
    read,
    identify: (value) => textOf(value, true).replace(HALF_PAIR, '\uFFFD'),
    formsOf(value) {
      const text = textOf(value, true);
      const forms = ring().map((key) => encrypt(text, key, true));
      const plain = isJson ? value : text;
      return isPlain(value) && isStorable(plain) ? [...forms, plain] : forms;
    },
    headers: () => ring().map((key) => headerOf(key, lookup)) as [string],
    hasOtherForms: () => plaintext !== undefined || ring().length > 1,
    renew(printed, decode) {
      if (!isJson) return write(read(printed)) as string;
      const parsed = parse(printed);
      // Bun's driver encodes the JSON of an ordinary write on Drizzle 0.45 twice.
      const stored = typeof parsed === 'string' && parsed.startsWith('"dcenc:') ? parsed.slice(1, -1) : parsed;
      if (plaintext === 'write') return JSON.stringify(write(read(stored)));
      let text = isPlain(stored) ? printed : decrypt(stored, ring(), place);
      // Drizzle 0.45 parses a JSON string once more, and the program has to go on reading what it read before.
      if (typeof stored === 'string' && isPlain(stored)) text = textOf(decode(stored), false);
      return JSON.stringify(seal(lookup ? canonical(parse(text)) : text));
    },
  };
}
