const RANGE = 2 ** 32;

/** `length` characters of `alphabet`, from a secure source, each as likely as any other. */
export function randomText(alphabet: string | readonly string[], length: number): string {
  const symbols = [...alphabet];
  // Draws at or above the last whole multiple would favour the first symbols.
  const limit = RANGE - (RANGE % symbols.length);
  const picked: string[] = [];
  while (picked.length < length) {
    for (const draw of crypto.getRandomValues(new Uint32Array(length - picked.length))) {
      if (draw < limit) picked.push(symbols[draw % symbols.length]!);
    }
  }
  return picked.join('');
}
