/** Where in a value the text has to stand. */
export type TextMatch = 'contains' | 'prefix' | 'exact';

/** A pattern for `like` in which `%`, `_` and `\` are plain text. */
export function likePattern(text: string, match: TextMatch): string {
  return `${match === 'contains' ? '%' : ''}${text.replace(/[%_\\]/g, '\\$&')}${match === 'exact' ? '' : '%'}`;
}
