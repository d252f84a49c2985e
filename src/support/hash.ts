// Quick hashes of 52 bits, equal on all ranks. They tell calls apart, and protect nothing.

const HASH_RANGE = 2 ** 52;

function joinHalves(high: number, low: number): number {
  const upper = Math.imul(high ^ (low >>> 15), 0x2c1b3c6d);
  const lower = Math.imul(low ^ (upper >>> 13), 0x297a2d39);
  return (upper >>> 12) * 2 ** 32 + ((lower ^ (lower >>> 16)) >>> 0);
}

let last = { text: '', hash: compute('') };

/** A loop often makes one call again and again. */
export function hashText(text: string): number {
  if (text !== last.text) last = { text, hash: compute(text) };
  return last.hash;
}

function compute(text: string): number {
  let high = 0x1b873593;
  let low = text.length;
  for (let i = 0; i < text.length; i++) {
    const unit = text.charCodeAt(i);
    high = Math.imul(high ^ unit, 0x9e3779b1) ^ (low >>> 19);
    low = Math.imul(low ^ unit, 0x5f356495) ^ (high >>> 17);
  }
  return joinHalves(high, low);
}

export function hashWords({ buffer, byteOffset, byteLength }: ArrayBufferView): number {
  const words =
    (byteOffset | byteLength) % 4
      ? new Uint8Array(buffer, byteOffset, byteLength)
      : new Int32Array(buffer, byteOffset, byteLength / 4);
  let high = 0x1b873593;
  let low = words.length;
  for (let i = 0; i < words.length; i++) {
    high = Math.imul(high ^ words[i], 0x9e3779b1) ^ (low >>> 19);
    low = Math.imul(low ^ words[i], 0x5f356495) ^ (high >>> 17);
  }
  return joinHalves(high, low);
}

/** The hash of two hashes, in this order. */
export function mixHashes(first: number, second: number): number {
  const high = Math.imul((first / 2 ** 32) ^ Math.imul(first, 0x85ebca6b), 0x9e3779b1) ^ (second / 2 ** 32);
  const low = Math.imul(first ^ (high >>> 11), 0x5f356495) ^ second;
  return joinHalves(high, low);
}

/** Hashes a series of numbers, quickly enough for every statement. */
export class Hasher {
  high = 0;
  low = 0;

  reset(high = 0x1b873593, low = 0): this {
    this.high = high;
    this.low = low;
    return this;
  }

  /** Of a 32-bit integer. */
  add(word: number): void {
    this.high = Math.imul(this.high ^ word, 0x9e3779b1) ^ (this.low >>> 19);
    this.low = Math.imul(this.low ^ word, 0x5f356495) ^ (this.high >>> 17);
  }

  /** Of any number. All NaNs are alike. */
  addNumber(value: number): void {
    if ((value | 0) === value && (value !== 0 || 1 / value > 0)) return this.add(value);
    bits[0] = value === value ? value : Infinity;
    this.add(halves[1] ^ Number(value !== value));
    this.add(halves[0]);
  }

  addAll(values: readonly number[]): void {
    for (let i = 0; i < values.length; i++) this.addNumber(values[i]);
  }

  get value(): number {
    return joinHalves(this.high, this.low);
  }
}

const bits = new Float64Array(1);
const halves = new Int32Array(bits.buffer);

export function addHashes(a: number, b: number): number {
  return a + b < HASH_RANGE ? a + b : a + b - HASH_RANGE;
}
