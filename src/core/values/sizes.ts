/**
 * The most that one statement sends, or one batch reads, in bytes. A string cannot pass 512 MB, and a value is copied
 * several times on its way.
 */
export const BATCH_BYTES = 2 ** 24;

/** Roughly the bytes of a value's text, as far as they fill a batch. A value that holds itself fills one. */
export function sizeOf(value: unknown, depth = 0): number {
  if (typeof value === 'string') return value.length;
  if (value instanceof Uint8Array) return value.length * 2;
  if (!Array.isArray(value) && value?.constructor !== Object) return 8;
  let size = depth < 500 ? 0 : BATCH_BYTES;
  for (const key in value) if (size < BATCH_BYTES) size += sizeOf((value as Record<string, unknown>)[key], depth + 1);
  return size;
}

/** The items in order, in batches of at most `count` that end once they hold `BATCH_BYTES`. */
export function* bySize<T>(items: Iterable<T>, count: number, measure: (item: T) => number = sizeOf): Generator<T[]> {
  let batch: T[] = [];
  let bytes = 0;
  for (const item of items) {
    bytes += measure(item);
    if (batch.push(item) < count && bytes < BATCH_BYTES) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}
