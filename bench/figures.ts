function quantile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const at = (sorted.length - 1) * share;
  const [low, high] = [sorted[Math.floor(at)]!, sorted[Math.ceil(at)]!];
  return low + (high - low) * (at % 1);
}

export function median(values: readonly number[]): number {
  return quantile(values, 0.5);
}

export function formatTime(milliseconds: number): string {
  return milliseconds < 999.5 ? `${milliseconds.toPrecision(3)} ms` : `${(milliseconds / 1000).toPrecision(3)} s`;
}

/** The median, and half the distance between the quartiles as a share of it. */
export function formatTimes(times: readonly number[]): string {
  const spread = (quantile(times, 0.75) - quantile(times, 0.25)) / 2 / median(times);
  return `${formatTime(median(times))} ±${Math.round(spread * 100)}%`;
}

/** `1.04x`, or for a small one `1/250`. A limit goes without trailing zeros. */
export function formatRatio(ratio: number, isLimit = false): string {
  if (ratio < 0.05) return `1/${Math.round(1 / ratio)}`;
  return `${isLimit ? ratio : ratio.toFixed(2)}x`;
}
