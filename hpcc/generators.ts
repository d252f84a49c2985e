// RandomAccess's two streams of 64-bit numbers. They run on 32-bit halves, low word first, since bigints are slow.

export type GeneratorName = 'shift' | 'lcg';

/** Integers, unless the table is too long for them. */
export type Indices = Int32Array | Float64Array;

export interface Stream {
  /** Fills `words` with the next numbers, and `indices` with the table entry that each one updates. */
  draw: (words: Int32Array, indices: Indices) => void;
}

const MULTIPLIER = 6364136223846793005n;
const halves = (x: bigint): Int32Array =>
  Int32Array.of(Number(BigInt.asIntN(32, x)), Number(BigInt.asIntN(32, x >> 32n)));
const timesX = (x: bigint): bigint => BigInt.asUintN(64, x << 1n) ^ (x >> 63n ? 7n : 0n);

/** The shift register multiplies by x in a field of polynomials, so it jumps by a power of x. */
function shiftStateAt(position: number): bigint {
  let state = 1n;
  for (const digit of position.toString(2)) {
    let square = 0n;
    for (let bit = 63n; bit >= 0n; bit--) square = timesX(square) ^ ((state >> bit) & 1n ? state : 0n);
    state = digit === '1' ? timesX(square) : square;
  }
  return state;
}

/** `count` steps of the congruential generator take x to factor·x + increment. */
export function lcgJump(count: number): { factor: bigint; increment: bigint } {
  let factor = 1n;
  let increment = 0n;
  let times = MULTIPLIER;
  let plus = 1n;
  for (let left = BigInt(count); left; left >>= 1n) {
    if (left & 1n) {
      factor = BigInt.asUintN(64, times * factor);
      increment = BigInt.asUintN(64, times * increment + plus);
    }
    [times, plus] = [BigInt.asUintN(64, times * times), BigInt.asUintN(64, times * plus + plus)];
  }
  return { factor, increment };
}

function lcgStateAt(position: number): bigint {
  const { factor, increment } = lcgJump(position);
  return factor + increment;
}

function drawShift(state: Int32Array, words: Int32Array): void {
  let low = state[0];
  let high = state[1];
  for (let i = 0; i < words.length; i += 2) {
    const feedback = (high >> 31) & 7;
    words[i + 1] = high = (high << 1) | (low >>> 31);
    words[i] = low = (low << 1) ^ feedback;
  }
  state[0] = low;
  state[1] = high;
}

function lowBitsOf(words: Int32Array, size: number, indices: Indices): void {
  const mask = (size - 1) | 0;
  if (size <= 2 ** 31) for (let i = 0; i < indices.length; i++) indices[i] = words[2 * i] & mask;
  else
    for (let i = 0; i < indices.length; i++)
      indices[i] = (words[2 * i + 1] & (size / 2 ** 32 - 1)) * 2 ** 32 + (words[2 * i] >>> 0);
}

const MULTIPLIER_LOW = 0x4c957f2d;
const MULTIPLIER_HIGH = 0x5851f42d;

/** Of the product of two unsigned words, from those of their 16-bit halves. */
function upperHalf(a: number, b: number): number {
  const first = (Math.imul(a >>> 16, b & 0xffff) + (Math.imul(a & 0xffff, b & 0xffff) >>> 16)) | 0;
  const second = (Math.imul(a & 0xffff, b >>> 16) + (first & 0xffff)) | 0;
  return (Math.imul(a >>> 16, b >>> 16) + (first >>> 16) + (second >>> 16)) | 0;
}

function drawLcg(state: Int32Array, words: Int32Array): void {
  let low = state[0];
  let high = state[1];
  for (let i = 0; i < words.length; i += 2) {
    const next = (Math.imul(low, MULTIPLIER_LOW) + 1) | 0;
    const carry = (upperHalf(low, MULTIPLIER_LOW) + (next === 0 ? 1 : 0)) | 0;
    words[i + 1] = high = (Math.imul(high, MULTIPLIER_LOW) + Math.imul(low, MULTIPLIER_HIGH) + carry) | 0;
    words[i] = low = next;
  }
  state[0] = low;
  state[1] = high;
}

/** The low bits of a congruential generator have short periods, so the top ones choose the entry. */
function highBitsOf(words: Int32Array, size: number, indices: Indices): void {
  const shift = Math.clz32(size);
  if (size <= 2 ** 31) for (let i = 0; i < indices.length; i++) indices[i] = (words[2 * i + 1] >>> 1) >> shift;
  else
    for (let i = 0; i < indices.length; i++)
      indices[i] = Math.floor(((words[2 * i + 1] >>> 0) * 2 ** 21 + (words[2 * i] >>> 11)) * (size / 2 ** 53));
}

/** The stream after `position` draws, for a table whose size is a power of two. */
export function streamAt(name: GeneratorName, position: number, tableSize: number): Stream {
  const [state, advance, choose] =
    name === 'shift'
      ? [halves(shiftStateAt(position)), drawShift, lowBitsOf]
      : [halves(lcgStateAt(position)), drawLcg, highBitsOf];
  return {
    draw(words, indices) {
      advance(state, words);
      choose(words, tableSize, indices);
    },
  };
}
