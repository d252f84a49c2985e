// A long complex line as two or three sweeps of short ones: the block six-step and nine-step of Takahashi, Boku and
// Sato. The first sweep stores its output transposed, so the later ones work in place and no transpose is left.
import { STREAMING_BYTES } from '../../../memory/memory.js';
import { divisors } from '../../../support/integers.js';
import { product } from '../../../support/lists.js';
import { MAX_COLUMN } from '../../fft/lengths.js';
import { type AxisSpec, type BatchDim, lineCount } from '../../fft/spec.js';
import { workingLength } from './simd-line.js';

/** The longest line that is worth a SIMD batch when splitting it is not possible or not free. */
export const MAX_SIMD_BATCH_POINTS = 8192;

const work = (n: number): number => workingLength({ kind: 'c2c', n, inverse: false });

/** The lengths of the sweeps, or nothing if `n` is prime or has a prime factor too large for a SIMD batch. */
export function splitLength(n: number): number[] | undefined {
  const all = divisors(n).slice(1, -1);
  const split = (rest: number, count: number, limit: number): number[] | undefined => {
    if (count === 1) return work(rest) <= limit ? [rest] : undefined;
    // Lengths near the ideal come first, and among those the ones that fill whole cache lines.
    const distance = (d: number): number =>
      Math.abs(Math.log2(d) - Math.log2(rest) / count) + [d, rest / d].filter((m) => m % 4).length / 2;
    for (const d of all
      .filter((m) => rest % m === 0 && m < rest && work(m) <= limit)
      .sort((a, b) => distance(a) - distance(b))
      .slice(0, 8)) {
      const tail = split(rest / d, count - 1, limit);
      if (tail) return [d, ...tail];
    }
    return undefined;
  };
  for (const limit of [MAX_COLUMN, 4 * MAX_SIMD_BATCH_POINTS]) {
    for (let count = 2; count <= 5; count++) {
      const lengths = split(n, count, limit);
      if (lengths) return lengths;
    }
  }
  return undefined;
}

/** The sweeps of an out-of-place transform. The first reads the source; the others work on the destination. */
export function passSpecs(spec: AxisSpec, lengths: number[]): AxisSpec[] {
  const { n, inverse } = spec.line;
  const outer = spec.twiddle ?? { n, first: 0 };
  const before = (i: number): number => product(lengths.slice(0, i));
  const after = (i: number): number => product(lengths.slice(i + 1));
  const large = lineCount(spec) * n * spec.dst >= STREAMING_BYTES;
  return lengths.map((length, pass) => {
    const digit = (i: number): BatchDim => ({
      count: lengths[i],
      src: pass ? before(i) * spec.dst : after(i) * spec.src,
      dst: before(i) * spec.dst,
      turn: i > pass ? (after(i) * outer.n) / n : 0,
    });
    const last = pass === lengths.length - 1;
    const lines = spec.batch.map((dim) => ({
      ...dim,
      src: pass ? dim.dst : dim.src,
      turn: spec.twiddle ? dim.turn : 0,
    }));
    return {
      ...spec,
      line: { kind: 'c2c', n: length, inverse },
      src: digit(pass).src,
      dst: digit(pass).dst,
      batch: [...lines, ...lengths.map((_, i) => digit(i)).filter((_, i) => i !== pass)],
      scale: last ? spec.scale : 1,
      inPlace: pass > 0,
      streaming: large,
      // The caller's own twiddle factorises over the digits of the output, so each sweep takes its share.
      twiddle: last && !spec.twiddle ? undefined : { n: outer.n / before(pass), first: outer.first },
    };
  });
}
