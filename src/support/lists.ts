// Making, comparing and summing lists.

export function times<T>(count: number, make: (index: number) => T): T[] {
  const items: T[] = [];
  for (let index = 0; index < count; index++) items.push(make(index));
  return items;
}

/**
 * The same number. V8 may hold a small whole one as a double, and then changes the kind of each list or object that gets it,
 * and throws away the code that reads those.
 */
export const asSmallInteger = (value: number): number => ((value | 0) === value ? value | 0 : value);

/** Shapes are frozen, which makes `reduce` slow. */
export function product(values: readonly number[]): number {
  let result = 1;
  for (let i = 0; i < values.length; i++) result *= values[i];
  return result;
}

export const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);
export const median = (values: readonly number[]): number => values.toSorted((a, b) => a - b)[values.length >> 1];

/** Every way to take one item from each list, the last list varying fastest. */
export function combinations<T>(lists: readonly (readonly T[])[]): T[][] {
  return lists.reduce<T[][]>((heads, list) => heads.flatMap((head) => list.map((item) => [...head, item])), [[]]);
}

export function sameList(a: readonly unknown[], b: readonly unknown[]): boolean {
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return a.length === b.length;
}

/** Doubles that are not yet set. A few come from Node's pool, since a buffer of their own costs a microsecond. */
export function doublesFor(count: number): Float64Array {
  const { buffer, byteOffset } = Buffer.allocUnsafe(8 * count);
  return new Float64Array(buffer, byteOffset, count);
}

/** Where each of these lengths starts if they lie end to end, and then where the last one ends. */
export function startsOf(lengths: readonly number[]): number[] {
  const starts = [0];
  for (const [i, length] of lengths.entries()) starts.push(starts[i] + length);
  return starts;
}
