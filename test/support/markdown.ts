const TS_BLOCK = /^ *```(?:ts|typescript)\b.*\n([\s\S]*?)^ *```/gm;

/** A page's TypeScript blocks as one module, in which each line keeps its number. */
export function examplesOf(page: string): string {
  let module = '';
  let position = 0;
  for (const { 0: block, 1: code = '', index } of page.matchAll(TS_BLOCK)) {
    const start = index + block.indexOf('\n') + 1;
    module += page.slice(position, start).replace(/[^\n]/g, '') + code;
    position = start + code.length;
  }
  return `${module}\nexport {};\n`;
}

/** The first TypeScript block under the heading "Quick start". */
export function quickStartOf(readme: string): string {
  const section = readme.split(/^## /m).find((text) => text.startsWith('Quick start\n')) ?? '';
  const [block] = section.matchAll(TS_BLOCK);
  if (!block?.[1]) throw new Error('The README has no TypeScript block under "## Quick start".');
  return block[1];
}
