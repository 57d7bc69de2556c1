const DIGIT = /\p{Nd}/u;
/** The minus sign, and the Arabic decimal point. */
const SIGNS: Readonly<Record<string, string>> = { '\u2212': '-', '\u066b': '.' };

/** Unicode keeps each script's digits in a row from 0 to 9, and some such rows follow each other. */
function digitValue(code: number): number {
  let zero = code;
  while (DIGIT.test(String.fromCodePoint(zero - 1))) zero--;
  return (code - zero) % 10;
}

function plainCharacter(character: string): string {
  if (DIGIT.test(character)) return String(digitValue(character.codePointAt(0)!));
  if (/\p{Cf}/u.test(character)) return '';
  return /[\xa0\u3000\uff01-\uff5e]/.test(character) ? character.normalize('NFKC') : (SIGNS[character] ?? character);
}

/**
 * A number or a date as typed on any keyboard, in ASCII and without outer spaces or invisible marks.
 * NFKC alone would leave Arabic digits, and would make 102 of 10².
 */
export function plainDigits(text: string): string {
  // No number or date in other digits is longer, and a megabyte of them would take a second.
  return (text.length > 200 ? text : text.replace(/[^ -~]/gu, plainCharacter)).trim();
}
