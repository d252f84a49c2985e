// Runs a transform that wants one contiguous line, out of place, on lines of any stride. Strided lines go through a
// buffer several at a time, by the blocked transpose, so that whole cache lines are used.
import { allocate } from '../../../memory/allocator.js';
import type { Memory } from '../../../memory/memory.js';
import { simplifyDims, tightest } from '../../../memory/box.js';
import { product } from '../../../support/lists.js';
import { unflatten } from '../../../memory/strides.js';
import { multiplyPairs, multiplyModulo, pairs, root } from '../../fft/roots.js';
import { ends, type AxisSpec, type Transformer } from '../../fft/spec.js';
import { copyBox } from '../copy.js';
import { numbersAt } from './long-lines.js';
import { NO_BATCH } from './sweep.js';

/** Multiplies point k by ω^(k·index), from two tables of √points entries. */
function twiddleLine(values: Float64Array | Float32Array, n: number, index: number, inverse: boolean): void {
  const columns = Math.ceil(Math.sqrt(values.length / 2));
  const [low, high] = [1, columns].map((step) =>
    pairs(columns, (i) => root(multiplyModulo(i * step, index, n), n, inverse)),
  );
  for (let k = 0; 2 * k < values.length; k++) {
    const r = 2 * Math.floor(k / columns);
    const c = 2 * (k % columns);
    const [re, im] = multiplyPairs(multiplyPairs([high[r], high[r + 1]], [low[c], low[c + 1]]), [
      values[2 * k],
      values[2 * k + 1],
    ]);
    values[2 * k] = re;
    values[2 * k + 1] = im;
  }
}

export function lineByLine(spec: AxisSpec, runLine: Transformer): Transformer {
  const end = ends(spec);
  const gathers = spec.src !== end.src.pointBytes || spec.inPlace;
  const scatters = spec.dst !== end.dst.pointBytes;
  const across = spec.batch[tightest(spec.batch, 'src')] ?? NO_BATCH;
  const outer = spec.batch.filter((dim) => dim !== across);
  const width = spec.src !== end.src.pointBytes || scatters ? Math.min(across.count, 16) : 1;
  const [inBytes, outBytes] = [end.src, end.dst].map(({ points, pointBytes }) => points * pointBytes);
  const input = allocate(gathers ? width * inBytes : 0);
  const output = allocate(scatters ? width * outBytes : 0);

  const runLines = (dst: Memory, to: number, src: Memory, from: number, count: number, index: number): void => {
    if (gathers) {
      const dims = [
        { count, src: across.src, dst: inBytes },
        { count: end.src.points, src: spec.src, dst: end.src.pointBytes },
      ];
      copyBox(input, src, { src: from, dst: 0, dims: simplifyDims(dims) }, end.src.pointBytes);
    }
    for (let i = 0; i < count; i++) {
      const [target, at] = scatters ? [output, i * outBytes] : [dst, to + i * across.dst];
      runLine(target, at, gathers ? input : src, gathers ? i * inBytes : from + i * across.src);
      if (spec.twiddle)
        twiddleLine(
          numbersAt(spec.precision, target, at, 2 * end.dst.points),
          spec.twiddle.n,
          index + i * across.turn,
          spec.line.inverse,
        );
    }
    if (scatters) {
      const dims = [
        { count, src: outBytes, dst: across.dst },
        { count: end.dst.points, src: end.dst.pointBytes, dst: spec.dst },
      ];
      copyBox(dst, output, { src: 0, dst: to, dims: simplifyDims(dims) }, end.dst.pointBytes);
    }
  };

  const counts = outer.map(({ count }) => count);
  return (dst, dstAt, src, srcAt) => {
    for (let flat = 0; flat < product(counts); flat++) {
      const index = unflatten(flat, counts);
      for (let first = 0; first < across.count; first += width) {
        const offset = (key: 'src' | 'dst' | 'turn'): number =>
          outer.reduce((total, dim, d) => total + index[d] * dim[key], first * across[key]);
        runLines(
          dst,
          dstAt + offset('dst'),
          src,
          srcAt + offset('src'),
          Math.min(width, across.count - first),
          (spec.twiddle?.first ?? 0) + offset('turn'),
        );
      }
    }
  };
}
