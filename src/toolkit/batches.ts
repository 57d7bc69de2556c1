import { invalid } from '../core/errors.js';

/** What a job that works through a table in batches takes. Each batch is a transaction of its own. */
export interface BatchOptions {
  /** The most rows that one batch handles. The default is 1,000. */
  batchSize?: number;
  /** Called after each batch, with the number of rows handled so far. */
  onProgress?(progress: { done: number }): unknown;
  /** Stops the job after the current batch. What it has done stays, and a second run does the rest. */
  signal?: AbortSignal;
}

export function checkBatchSize(size = 1000, field = 'batchSize'): number {
  if (Number.isSafeInteger(size) && size > 0) return size;
  throw invalid(field, 'must be a whole number above 0');
}

/**
 * Calls `batch` until it gives `undefined` or the signal fires, and resolves to the number of rows handled.
 * `batch` gives the number that it handled.
 */
export async function runBatches(
  options: BatchOptions | undefined,
  batch: (size: number) => Promise<number | undefined>,
): Promise<number> {
  const size = checkBatchSize(options?.batchSize);
  let done = 0;
  while (!options?.signal?.aborted) {
    const handled = await batch(size);
    if (handled === undefined) break;
    done += handled;
    await options?.onProgress?.({ done });
  }
  return done;
}
