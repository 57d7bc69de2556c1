/** `make`, called once for each object. What it gives is kept for as long as the object lives. */
export function memo<TKey extends object, TValue>(make: (key: TKey) => TValue): (key: TKey) => TValue {
  const made = new WeakMap<TKey, TValue>();
  return (key) => (made.has(key) ? made : made.set(key, make(key))).get(key)!;
}
