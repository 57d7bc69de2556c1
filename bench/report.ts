import { availableParallelism, cpus, totalmem } from 'node:os';
import type { Line } from './case.js';

const HEADINGS = ['Work', 'Baseline', 'Ours', "Baseline's", 'Ratio', 'Statements', 'Target (at most)', 'Result'];

function tableRow(cells: readonly (string | undefined)[]): string {
  return `| ${cells.map((cell) => cell ?? '').join(' | ')} |`;
}

export function formatHead(postgresVersion: string): string {
  const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GB`;
  const software = `Node.js ${process.versions.node}, PostgreSQL ${postgresVersion}`;
  return [`Measured on ${machine}, with ${software}.`, '', tableRow(HEADINGS), `${'|---'.repeat(8)}|`].join('\n');
}

export function formatLine({ work, baseline, ours, theirs, ratio, statements, target, met }: Line): string {
  return tableRow([work, baseline, ours, theirs, ratio, statements, target, target && (met ? 'met' : '**missed**')]);
}
