import { withoutMarks } from './invisible.js';

/** Unicode keeps each script's digits in a row from 0 to 9, and some such rows follow each other. */
function asciiDigit(digit: string): string {
  const code = digit.codePointAt(0)!;
  let zero = code;
  while (/\p{Nd}/u.test(String.fromCodePoint(zero - 1))) zero--;
  return String((code - zero) % 10);
}

export const PRESETS = {
  email: (text: string): string => withoutMarks(text.toLowerCase()).trim(),
  phone: (text: string): string => text.replace(/\P{Nd}/gu, '').replace(/\D/gu, asciiDigit),
  whitespace: (text: string): string => text.trim(),
  squish: (text: string): string => text.replace(/\s+/g, ' ').trim(),
  downcase: (text: string): string => text.toLowerCase(),
  upcase: (text: string): string => text.toUpperCase(),
};
