import type { Transaction } from '../../drizzle/database.js';
import type { Values } from '../types.js';
import type { DeleteWrite, RowChange, Write } from './steps.js';

/** Locked rows whose old values have to go from wherever a concern has put them. */
export interface Erasure {
  readonly write: Write;
  /** The erased fields, and the columns that were made from them. Where the rows are being deleted, all keys. */
  readonly keys: readonly string[];
  /** The rows are about to be deleted, by the call or by a foreign key. Otherwise they have been written. */
  readonly deletes: boolean;
  readonly changes: readonly RowChange[];
}

/** A concern's part in `eraseRows`, and in a delete with `erase`. */
export interface ErasureDefinition<TSelf> {
  /** The keys that its own columns are made from. The default is all of its `references`. */
  sources?(self: TSelf): readonly string[];
  /**
   * What to set where one of those is erased, so that its `update` steps make its columns anew. Those steps may then run
   * once for each batch of rows.
   */
  remake?(self: TSelf): Values;
  /** Removes the old values that it keeps outside the rows. It may run once for each batch, and throws to undo the call. */
  forget?(self: TSelf, tx: Transaction, erasure: Erasure): Promise<unknown>;
  /**
   * The same for those of `write.targets` that were deleted earlier, if any were. No row vouches for them, so it has to
   * keep to the caller's scope by itself.
   */
  forgetDeleted?(self: TSelf, tx: Transaction, write: DeleteWrite): Promise<unknown>;
}
