/**
 * State that every copy of the package in a process sees, such as its CommonJS and ESM builds, or one that a dev server
 * has loaded again. It is made on first use. Copies may be of different releases, so a new shape needs a new name.
 */
export function shared<T>(name: string, create: () => T): T {
  const store = globalThis as Record<symbol, T | undefined>;
  const key = Symbol.for(`drizzle-concerns.${name}`);
  store[key] ??= create();
  return store[key];
}
