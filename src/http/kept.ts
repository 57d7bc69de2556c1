/** Gives what was made for this owner and name before, or else makes it. */
export type Kept<TValue> = (owner: object, name: string, make: () => TValue) => TValue;

// Clients choose the names, through `?sort=` and `?fields=`, and those allow very many.
const MAX_NAMES = 50;

/** A store for work that one request does and the next would repeat. What it holds for an owner goes when the owner does. */
export function keeper<TValue>(): Kept<TValue> {
  const byOwner = new WeakMap<object, Map<string, TValue>>();
  return (owner, name, make) => {
    const kept = byOwner.get(owner) ?? new Map<string, TValue>();
    if (kept.has(name)) return kept.get(name)!;
    const value = make();
    if (kept.size >= MAX_NAMES) kept.clear();
    byOwner.set(owner, kept.set(name, value));
    return value;
  };
}
