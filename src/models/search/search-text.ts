import { invalid } from '../../toolkit/index.js';

/** What a person typed into a search box, if anything. */
export type SearchText = string | null | undefined;

const MAX_LENGTH = 2000;

/** The text, trimmed. NUL, which PostgreSQL's text cannot hold, counts as a space. */
export function readSearchText(text: SearchText): string {
  const given = text ?? '';
  if (typeof given !== 'string') throw invalid('text', 'must be text');
  if (given.length > MAX_LENGTH) throw invalid('text', `must be at most ${MAX_LENGTH} characters long`);
  return given.replaceAll('\0', ' ').trim();
}
