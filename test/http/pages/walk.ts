/** Follows `nextCursor` to the end and `prevCursor` back. Both walks come in the list's order. */
export async function walk(read, perPage) {
  const page = (cursor) => read({ per_page: perPage, cursor });
  const pages = [await page(undefined)];
  while (pages.at(-1).meta.nextCursor) {
    if (pages.length > 500) throw new Error('The walk does not end.');
    pages.push(await page(pages.at(-1).meta.nextCursor));
  }
  const back = [pages.at(-1)];
  while (back[0].meta.prevCursor) {
    if (back.length > 500) throw new Error('The walk back does not end.');
    back.unshift(await page(back[0].meta.prevCursor));
  }
  return { forwards: pages.flatMap(({ rows }) => rows), backwards: back.flatMap(({ rows }) => rows) };
}

export function bothWays(rows) {
  return { forwards: rows, backwards: rows };
}

export function ids({ rows }) {
  return rows.map(({ id }) => id);
}

export function range(from, to) {
  return Array.from({ length: to - from + 1 }, (_, index) => from + index);
}
