import { LRUCache } from 'lru-cache';

/** What a value's objects are taken to hold, beside its tables and segments. */
const ENTRY_BYTES = 2 ** 12;

let bytesCharged = 0;

/** Notes memory that was just allocated. A cache that is making a value counts it as that value's. */
export function chargeBytes(bytes: number): void {
  bytesCharged += bytes;
}

/** Keeps recently used values: at most `capacity` of them, and at most `maxBytes` in all. */
export class Cache<T, Key extends string | number = string> {
  /** Made on first use, since it reserves room for all of its entries. */
  private entries?: LRUCache<Key, { value: T }>;

  constructor(
    private readonly capacity: number,
    private readonly maxBytes = 2 ** 26,
  ) {}

  /** Without `weigh`, a value weighs what was allocated to make it. */
  get(key: Key, make: () => T, weigh?: (value: T) => number): T {
    const entries = (this.entries ??= new LRUCache({ max: this.capacity, maxSize: this.maxBytes }));
    const known = entries.get(key);
    if (known) return known.value;
    const before = bytesCharged;
    const value = make();
    entries.set(key, { value }, { size: ENTRY_BYTES + Math.ceil(weigh ? weigh(value) : bytesCharged - before) });
    return value;
  }
}

/**
 * The function, with each result kept for as long as its argument lives. A result that refers to its argument keeps both until
 * a whole collection, so the results for short-lived arguments should not.
 */
export function memoize<Key extends object, T>(make: (key: Key) => T): (key: Key) => T {
  const results = new WeakMap<Key, T>();
  return (key) => {
    let result = results.get(key);
    if (result === undefined) results.set(key, (result = make(key)));
    return result;
  };
}
