import { foldText } from './fold.js';

/** What a person typed, as `websearch_to_tsquery` has to get it to read it as it was meant. */
export function webQuery(text: string): string {
  return (
    text
      .replace(/[“”„‟«»＂「」『』]/g, '"')
      // Not the em dash, which keyboards make of `--`, nor the sign of a number.
      .replace(/(?<=^|\s)[‐‑–−﹣－](?=[\p{L}"])/gu, '-')
      // Each `-` is a negation, and PostgreSQL's parser fails once some thirty of them wait for a word.
      .replace(/-(?:[^\p{L}\p{N}-]*-){8,}/gu, ' ')
      // A dash excludes only a word that it touches, and only from the start of that word.
      .replace(/(?<=^|[\s(])-(?![^\s\p{L}\p{N}"-]*[\p{L}\p{N}"])-*|(?<=["):!&|<])-+(?!\d)/gu, ' ')
  );
}

/** The text without the dashes that could exclude a word. */
export function withoutExclusions(text: string): string {
  return text.replace(/(?<=^|[\s(])[-‐‑–−﹣－](?=[^\s\d])/g, '');
}

/** `webQuery` for a folded vector. Each term becomes a phrase, so that the parts of `Red/Green` or `杭州` stay together. */
export function foldedQuery(text: string): string {
  const terms = webQuery(text).matchAll(/(-?)(?:"([^"]*)"|([^\s"]+))/g);
  return Array.from(terms, ([term, minus, phrase, word]) => {
    if (/^or$/i.test(term)) return term;
    const words = (phrase ?? word!).replace(/[^\w ]/gu, (sign) => (/["-]/.test(foldText(sign)) ? ' ' : sign));
    // The vector has no signs, so excluding the 5 of "-5 degrees" would hide the row of that title. `-"5"` does exclude.
    return `${/^\d/.test(word ?? '') ? '' : minus}"${words}"`;
  }).join(' ');
}
