import { ConcernError } from '../../toolkit/index.js';

const PROBLEMS = {
  unknown_key: 'was encrypted with a key that keys() does not give. Add that key again',
  damaged: 'has been changed since it was encrypted, or was written in a form that this version does not know',
  plaintext: "is not encrypted. To encrypt a column that has values, set plaintext: 'read' and run rotateKeys",
};

/** A stored value cannot be decrypted. The message holds neither the value nor a key. */
export class DecryptionError extends ConcernError {
  protected static override readonly concernError: string = 'decryption';
  override name = 'DecryptionError';
  override readonly code = 'decryption_error';
  readonly reason: keyof typeof PROBLEMS;

  constructor(place: string, reason: keyof typeof PROBLEMS) {
    super(`${place}: a stored value ${PROBLEMS[reason]}.`);
    this.reason = reason;
  }
}
