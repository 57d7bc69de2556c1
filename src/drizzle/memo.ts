/** `make`, called once for each object. What it gives is kept for as long as the object lives. */
export function memo<TKey extends object, TValue>(make: (key: TKey) => TValue): (key: TKey) => TValue {
  const made = new WeakMap<TKey, TValue>();
  return (key) => (made.has(key) ? made : made.set(key, make(key))).get(key)!;
}

// Clients choose some of the names, through `?sort=` and `?fields=`, and those allow very many.
const MAX_NAMES = 50;

/** A `memo` by an object and a name, whose callers bring `make`. It keeps only so many names for each object. */
export function memoByName<TValue>(): (owner: object, name: string, make: () => TValue) => TValue {
  const keptFor = memo(() => new Map<string, TValue>());
  return (owner, name, make) => {
    const kept = keptFor(owner);
    if (kept.has(name)) return kept.get(name)!;
    const value = make();
    if (kept.size >= MAX_NAMES) kept.clear();
    kept.set(name, value);
    return value;
  };
}
