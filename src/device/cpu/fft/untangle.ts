// Between the half spectrum of n real samples and the spectrum of the same samples paired as n/2 complex numbers.
import type { Memory } from '../../../memory/memory.js';
import { ELEMENT_BYTES, REALS, type Precision } from '../../../memory/items.js';
import { multiplyPairs, root, slots, type Pair } from '../../fft/roots.js';
import type { Transformer } from '../../fft/spec.js';
import type { ByteRange } from '../backend.js';
import { currentBackend, lanesOf } from '../current-backend.js';
import type { Block } from '../engine.js';
import { invoke, table, type Program } from '../program.js';

const CHUNK = 2048;

function factorsFor(n: number, inverse: boolean, scale: number): { s: number; weight: (k: number) => Pair } {
  const s = inverse ? scale : scale / 2;
  return { s, weight: (k) => multiplyPairs([0, inverse ? s : -s], root(k, n, inverse)) };
}

/** The first `count` roots, a vector's worth a slot. */
function rootTable(precision: Precision, count: number, n: number, inverse: boolean): Block {
  const lanes = lanesOf(precision);
  return table(
    precision,
    slots(count / lanes, lanes, (slot, lane) => root(slot * lanes + lane, n, inverse)),
  );
}

/** Adds the call for the program's own line. A quarter of its length must fill whole vectors. */
export function emitUntangle(program: Program, n: number, inverse: boolean, scale: number): void {
  const { precision } = program;
  const { s, weight } = factorsFor(n, inverse, scale);
  const roots = rootTable(precision, n / 4, n, inverse);
  program.call(inverse ? 'untangleInverse' : 'untangleForward', ...weight(1), s, n / 4 / lanesOf(precision), roots);
}

/** The forward direction may run in place. */
export function untangler(precision: Precision, n: number, inverse: boolean, scale: number): Transformer {
  const { reach } = currentBackend();
  const half = n / 2;
  const lanes = lanesOf(precision);
  const point = 2 * ELEMENT_BYTES[precision];
  const { s, weight } = factorsFor(n, inverse, scale);
  // Bins 1 to `vectorised` and their mirror images fill whole vectors that do not meet in the middle.
  const vectorised = Math.floor((half - 1) / 2 / lanes) * lanes;
  const steps = rootTable(precision, Math.min(CHUNK, vectorised), n, inverse);

  return (dst, dstAt, src, srcAt) => {
    for (let k = 1; k <= vectorised; k += CHUNK) {
      const count = Math.min(CHUNK, vectorised + 1 - k);
      const bytes = count * point;
      const mirrored = (memory: Memory, at: number): ByteRange[] =>
        [k, half - k - count + 1].map((bin) => ({ memory, offset: at + bin * point, bytes }));
      // The mirror images are taken from their end.
      const starts = ([low, high]: number[]): number[] => [low, high + bytes - lanes * point];
      reach(mirrored(dst, dstAt), mirrored(src, srcAt), (to, from) =>
        invoke(`untangle_${precision}`, [
          ...weight(k),
          s,
          count / lanes,
          steps.address,
          ...starts(to),
          ...starts(from),
        ]),
      );
    }
    const x = new REALS[precision](src.buffer as ArrayBuffer, src.byteOffset + srcAt, inverse ? n + 2 : n);
    const y = new REALS[precision](dst.buffer as ArrayBuffer, dst.byteOffset + dstAt, inverse ? n : n + 2);
    for (let k = vectorised + 1; 2 * k <= half; k++) {
      const a = 2 * k;
      const b = n - 2 * k;
      const even = [s * (x[a] + x[b]), s * (x[a + 1] - x[b + 1])];
      const odd = multiplyPairs(weight(k), [x[a] - x[b], x[a + 1] + x[b + 1]]);
      y[b] = even[0] - odd[0];
      y[b + 1] = odd[1] - even[1];
      y[a] = even[0] + odd[0];
      y[a + 1] = even[1] + odd[1];
    }
    // x may be y.
    const first = x[0];
    const second = inverse ? x[n] : x[1];
    y[0] = scale * (first + second);
    y[inverse ? 1 : n] = scale * (first - second);
    if (!inverse) y[1] = y[n + 1] = 0;
  };
}
