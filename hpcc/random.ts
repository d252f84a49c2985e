// Random input that any rank can regenerate: each number is a hash of its position.

function mix(x: number): number {
  x = Math.imul(x ^ (x >>> 16), 0x21f0aaad);
  x = Math.imul(x ^ (x >>> 15), 0x735a2d97);
  return x ^ (x >>> 15);
}

/** The number at this position of the stream `seed`: 53 random bits in [0, 1). */
export function randomAt(position: number, seed = 1): number {
  const high = mix((position | 0) ^ Math.imul(seed + ((position / 2 ** 32) | 0) * 64, 0x9e3779b9));
  return ((high >>> 0) * 2 ** 21 + (mix(high + 0x6d2b79f5) >>> 11)) / 2 ** 53;
}
