import { readFileSync } from 'node:fs';

/** The table of docs/drivers.md, by the names of the calls in calls.ts. */
export const withoutTransactions: Record<string, 'Works' | 'Refuses'> = Object.fromEntries(
  [
    ...readFileSync(new URL('../../docs/drivers.md', import.meta.url), 'utf8').matchAll(
      /^\| (`.+`) \|(.*)\| (Works|Refuses) \|$/gm,
    ),
  ].flatMap(([, helpers, when, outcome]) =>
    helpers.match(/\w+/g).map((name) => [when.trim() ? `${name}: ${when.trim()}` : name, outcome]),
  ),
);
