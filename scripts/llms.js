// Writes llms.txt: an index of the README and the docs, made from their headings.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';

function entryFor(page) {
  const prose = readFileSync(page, 'utf8').replace(/```[\s\S]*?```/g, '');
  // A link in a heading is relative to its page, and would lead nowhere from here.
  const unlinked = prose.replace(/\[([^\]\n]*)\]\([^)\n]*\)/g, '$1');
  const [title, ...sections] = [...unlinked.matchAll(/^#{1,3} (.+)$/gm)].map(([, heading]) => heading);
  return `- [${title}](${page})${sections.length > 0 ? `: ${sections.join('; ')}` : ''}\n`;
}

const { name, description } = JSON.parse(readFileSync('package.json', 'utf8'));
const docs = readdirSync('docs').filter((file) => file.endsWith('.md'));
const pages = ['README.md', ...docs.sort().map((file) => `docs/${file}`)];
writeFileSync('llms.txt', `# ${name}\n\n> ${description}\n\n## Docs\n\n${pages.map(entryFor).join('')}`);
