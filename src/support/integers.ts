// Arithmetic on whole numbers.

export const gcd = (a: number, b: number): number => (b === 0 ? Math.abs(a) : gcd(b, a % b));
export const modulo = (a: number, n: number): number => ((a % n) + n) % n;
export const roundUp = (value: number, unit: number): number => Math.ceil(value / unit) * unit;
export const clamp = (value: number, low: number, high: number): number => Math.min(high, Math.max(low, value));

/** The divisors of `n`, ascending. */
export function divisors(n: number): number[] {
  const low: number[] = [];
  for (let d = 1; d * d <= n; d++) if (n % d === 0) low.push(d);
  return [
    ...low,
    ...low
      .map((d) => n / d)
      .filter((d) => d * d !== n)
      .reverse(),
  ];
}

export const isPowerOfTwo = (n: number): boolean => n >= 1 && 2 ** Math.round(Math.log2(n)) === n;

/** The high and the low 32 bits of a bigint, modulo 2^64. The high ones have the sign. */
export const wordsOfBigint = (value: bigint): number[] => [
  Number(BigInt.asIntN(64, value) >> 32n),
  Number(BigInt.asUintN(32, value)),
];

/** Rounds to the nearest integer, and at a tie to the even one. */
export function roundToEven(value: number): number {
  const nearest = Math.round(value);
  return nearest - value === 0.5 && nearest % 2 !== 0 ? nearest - 1 : nearest;
}
