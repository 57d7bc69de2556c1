import { createId } from '@paralleldrive/cuid2';
import { bigint, integer, text, uuid } from 'drizzle-orm/pg-core';
import { type Builder, randomText } from '../../toolkit/index.js';

export type TokenType = 'hex' | 'uuid' | 'cuid2' | 'integer' | 'custom';

export interface TokenFormat {
  type: TokenType;
  length: number | undefined;
  alphabet: string | undefined;
}

interface Kind {
  /** The default and the greatest length, for a kind that takes one. */
  length?: { usual: number; max: number };
  column(length: number): Builder;
  draw(length: number, alphabet: string): string | number;
  /** How many bits a value holds. */
  bits(length: number, alphabet: string): number;
}

const MAX_LENGTH = 1024;

const KINDS: Record<TokenType, Kind> = {
  hex: {
    length: { usual: 16, max: MAX_LENGTH },
    column: () => text(),
    draw: (length) => randomText('0123456789abcdef', 2 * length),
    bits: (length) => 8 * length,
  },
  uuid: { column: () => uuid(), draw: () => crypto.randomUUID(), bits: () => 122 },
  cuid2: { column: () => text(), draw: () => createId(), bits: () => 120 },
  integer: {
    length: { usual: 6, max: 15 },
    column: (length) => (length > 9 ? bigint({ mode: 'number' }) : integer()),
    draw: (length) => Number(randomText('123456789', 1) + randomText('0123456789', length - 1)),
    bits: (length) => length * Math.log2(10),
  },
  custom: {
    length: { usual: 16, max: MAX_LENGTH },
    column: () => text(),
    draw: (length, alphabet) => randomText(alphabet, length),
    bits: (length, alphabet) => length * Math.log2([...alphabet].length),
  },
};

export function checkFormat({ type, length, alphabet }: TokenFormat, refuse: (problem: string) => never): void {
  if (!Object.hasOwn(KINDS, type)) refuse(`type must be one of: ${Object.keys(KINDS).join(', ')}.`);
  const max = KINDS[type].length?.max ?? 0;
  if (length !== undefined && !(Number.isInteger(length) && length >= 1 && length <= max)) {
    refuse(max ? `length must be a whole number from 1 to ${max}.` : `a ${type} has a fixed length. Leave length out.`);
  }
  if (type !== 'custom' && alphabet !== undefined) refuse("alphabet needs type: 'custom'.");
  const symbols = typeof alphabet === 'string' && !/[\s\0\p{Cs}]/u.test(alphabet) ? [...alphabet] : [];
  if (type === 'custom' && (symbols.length < 2 || new Set(symbols).size < symbols.length)) {
    refuse('alphabet must hold two or more characters, each once, and no white space.');
  }
}

/** The format's column, its generator, and whether its space is so wide that two draws never meet. */
export function kindFor({ type, length, alphabet = '' }: TokenFormat): {
  column(): Builder;
  draw(): string | number;
  wide: boolean;
} {
  const kind = KINDS[type];
  const size = length ?? kind.length?.usual ?? 0;
  return {
    column: () => kind.column(size),
    draw: () => kind.draw(size, alphabet),
    wide: kind.bits(size, alphabet) >= 96,
  };
}
