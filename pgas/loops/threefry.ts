// Threefry-2x32 with 20 rounds (Salmon et al., 2011): 64 random bits as a function of a key and a counter.

const PARITY = 0x1bd11bda;

/** Writes the two words to `out`. */
export function threefry(key0: number, key1: number, counter0: number, counter1: number, out: Int32Array): void {
  let first = key0 | 0;
  let second = key1 | 0;
  let third = key0 ^ key1 ^ PARITY;
  let x = (counter0 + first) | 0;
  let y = (counter1 + second) | 0;
  for (let injection = 1; injection <= 5; injection++) {
    // Four rotations of a group, a byte each.
    for (let turns = injection % 2 ? 0x061a0f0d : 0x18101d11; turns; turns >>= 8) {
      const turn = turns & 31;
      x = (x + y) | 0;
      y = ((y << turn) | (y >>> (32 - turn))) ^ x;
    }
    x = (x + second) | 0;
    y = (y + third + injection) | 0;
    const oldest = first;
    first = second;
    second = third;
    third = oldest;
  }
  out[0] = x;
  out[1] = y;
}
