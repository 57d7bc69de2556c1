import { stdout } from 'node:process';
import { styleText } from 'node:util';

export function formatNumber(value: number): string {
  return value.toLocaleString('en-US');
}

export function printHeading(title: string, explanation: string): void {
  const colour = stdout.isTTY && stdout.hasColors();
  console.log(`\n${colour ? styleText('bold', title) : title}\n${explanation}\n`);
}

/** Prints rows with their cells lined up, and numbers to the right. */
export function printTable(rows: (string | number)[][]): void {
  const text = (cell: string | number = ''): string => (typeof cell === 'number' ? formatNumber(cell) : cell);
  const width = (column: number): number => Math.max(...rows.map((row) => text(row[column]).length));
  for (const row of rows) {
    const cells = row.map((cell, i) =>
      typeof cell === 'number' ? text(cell).padStart(width(i)) : cell.padEnd(width(i)),
    );
    console.log(`  ${cells.join('  ')}`.trimEnd());
  }
}

/** Redraws one line on a terminal. In a log, it adds a dot for each step to that line. */
export function printProgress(done: number, total: number): void {
  const count = `${formatNumber(done)} of ${formatNumber(total)}`;
  if (stdout.isTTY) stdout.write(`\rImporting [${'#'.repeat((30 * done) / total).padEnd(30)}] ${count}`);
  else stdout.write(done === 0 ? 'Importing ' : '.');
  if (done === total) stdout.write(stdout.isTTY ? '\n' : ` ${count}\n`);
}
