// One contiguous line that is too long for a SIMD batch, out of place, in terms of complex transforms and passes over memory.
import { allocate } from '../../../memory/allocator.js';
import type { Memory } from '../../../memory/memory.js';
import { reversedBox, type Box } from '../../../memory/box.js';
import { divisors } from '../../../support/integers.js';
import { ELEMENT_BYTES, REALS, type Precision } from '../../../memory/items.js';
import type { LoopDevice } from '../../device.js';
import { applyToRun, type Elementwise } from '../../elementwise.js';
import { isSmooth, MAX_COLUMN, nextFastLength } from '../../fft/lengths.js';
import { chirp, chirpFilter, pairs, type Pair } from '../../fft/roots.js';
import { contiguousSpec, type AxisSpec, type Line, type Transformer } from '../../fft/spec.js';
import { embedding, forEachSample, type TrigLine } from '../../fft/trig.js';
import { copyBox } from '../copy.js';
import { compileLoop } from '../loops.js';
import { untangler } from './untangle.js';

/** What a long line is built from. */
export interface Parts {
  precision: Precision;
  scale: number;
  plan: (spec: AxisSpec) => Transformer;
  spectrumOf: (values: Float64Array) => Float64Array;
}

export const numbersAt = (
  precision: Precision,
  memory: Memory,
  offset: number,
  length: number,
): Float64Array | Float32Array =>
  new REALS[precision](memory.buffer as ArrayBuffer, memory.byteOffset + offset, length);

const HOST_LOOPS: LoopDevice = { isHost: true, worksInUnits: true, allocate, copy: copyBox, compile: compileLoop };

const onComplex = (name: Elementwise, element: Precision, count: number, operands: [Memory, number][]): void =>
  applyToRun(HOST_LOOPS, name, { element, parts: 2 }, count, operands);

function shareTable(precision: Precision, values: Float64Array): Memory {
  const memory = allocate(values.length * ELEMENT_BYTES[precision]);
  numbersAt(precision, memory, 0, values.length).set(values);
  return memory;
}

const complexPlan = ({ plan, precision }: Parts, n: number, inverse: boolean, scale: number): Transformer =>
  plan(contiguousSpec(precision, { kind: 'c2c', n, inverse }, scale));

/** Bluestein: any length as a convolution of a fast length. */
function bluestein(parts: Parts, n: number, inverse: boolean): Transformer {
  const { precision, scale } = parts;
  const m = 64 * nextFastLength(Math.ceil((2 * n - 1) / 64));
  const pointBytes = 2 * ELEMENT_BYTES[precision];
  const chirps = shareTable(
    precision,
    pairs(n, (j) => chirp(j, n, inverse)),
  );
  const filter = shareTable(precision, parts.spectrumOf(pairs(m, (j) => chirpFilter(j, n, m, inverse))));
  const forward = complexPlan(parts, m, false, 1 / m);
  const backward = complexPlan(parts, m, true, scale);
  const padded = allocate(m * pointBytes);
  const spectrum = allocate(m * pointBytes);
  return (dst, dstAt, src, srcAt) => {
    onComplex('multiply', precision, n, [
      [padded, 0],
      [src, srcAt],
      [chirps, 0],
    ]);
    numbersAt(precision, padded, n * pointBytes, 2 * (m - n)).fill(0);
    forward(spectrum, 0, padded, 0);
    onComplex('multiply', precision, m, [
      [spectrum, 0],
      [spectrum, 0],
      [filter, 0],
    ]);
    backward(padded, 0, spectrum, 0);
    onComplex('multiply', precision, n, [
      [dst, dstAt],
      [padded, 0],
      [chirps, 0],
    ]);
  };
}

/** An even number of real samples, paired as half as many complex ones. */
function evenReal(parts: Parts, n: number, inverse: boolean): Transformer {
  const untangle = untangler(parts.precision, n, inverse, parts.scale);
  const core = complexPlan(parts, n / 2, inverse, 1);
  const paired = allocate(inverse ? n * ELEMENT_BYTES[parts.precision] : 0);
  return (dst, dstAt, src, srcAt) => {
    if (inverse) {
      untangle(paired, 0, src, srcAt);
      core(dst, dstAt, paired, 0);
    } else {
      core(dst, dstAt, src, srcAt);
      untangle(dst, dstAt, dst, dstAt);
    }
  };
}

/** An odd length as an n1×n2 matrix: real transforms of its columns leave only half of the rows to transform. */
function oddReal({ precision, scale, plan }: Parts, n1: number, n2: number, inverse: boolean): Transformer {
  const n = n1 * n2;
  const real = ELEMENT_BYTES[precision];
  const rows = (n1 + 1) / 2;
  const half = (n2 - 1) / 2;
  const point = 2 * real;
  const row = 2 * real * n2;
  const matrix = allocate(rows * row);
  const spectra = allocate(rows * row);
  const twiddle = { n, first: 0 };
  const [samples, bins] = inverse ? (['dst', 'src'] as const) : (['src', 'dst'] as const);
  const columns = plan({
    ...contiguousSpec(precision, { kind: 'real', n: n1, inverse }, scale),
    [samples]: n2 * real,
    [bins]: row,
    batch: [{ count: n2, src: 0, dst: 0, [samples]: real, [bins]: point, turn: 1 }],
    twiddle: inverse ? undefined : twiddle,
  });
  const across = plan({
    ...contiguousSpec(precision, { kind: 'c2c', n: n2, inverse }),
    batch: [{ count: rows, src: row, dst: row, turn: 1 }],
    twiddle: inverse ? twiddle : undefined,
  });
  // Entry [k1][k2] is bin k1 + n1·k2. The right half of each row lies past n/2, and stands for its mirror image.
  const block = (k1: number, height: number, k2: number, width: number, sign: number): Box => ({
    src: k1 * row + k2 * point,
    dst: (sign > 0 ? k1 + n1 * k2 : n - k1 - n1 * k2) * point,
    dims: [
      { count: height, src: row, dst: sign * point },
      { count: width, src: point, dst: sign * n1 * point },
    ],
  });
  const left = block(0, rows, 0, half + 1, 1);
  const right = block(0, rows, half + 1, half, -1);
  const conjugate = (): void =>
    onComplex('conjugate', precision, rows * n2, [
      [spectra, 0],
      [spectra, 0],
    ]);
  return (dst, dstAt, src, srcAt) => {
    const placed = (box: Box): Box =>
      inverse ? reversedBox({ ...box, dst: box.dst + srcAt }) : { ...box, dst: box.dst + dstAt };
    if (inverse) {
      copyBox(spectra, src, placed(right), point);
      conjugate();
      copyBox(spectra, src, placed(left), point);
      numbersAt(precision, spectra, 0, 2)[1] = 0;
      across(matrix, 0, spectra, 0);
      columns(dst, dstAt, matrix, 0);
    } else {
      columns(matrix, 0, src, srcAt);
      across(spectra, 0, matrix, 0);
      copyBox(dst, spectra, placed(left), point);
      conjugate();
      copyBox(dst, spectra, placed(right), point);
    }
  };
}

/** Fills a complex line from the source, transforms it, and reads the destination off the result. */
function throughComplex(
  parts: Parts,
  length: number,
  inverse: boolean,
  counts: Pair,
  fill: Convert,
  read: Convert,
): Transformer {
  const { precision } = parts;
  const core = complexPlan(parts, length, inverse, parts.scale);
  const [input, output] = [0, 1].map(() => allocate(2 * length * ELEMENT_BYTES[precision]));
  return (dst, dstAt, src, srcAt) => {
    fill(numbersAt(precision, input, 0, 2 * length), numbersAt(precision, src, srcAt, counts[0]));
    core(output, 0, input, 0);
    read(numbersAt(precision, dst, dstAt, counts[1]), numbersAt(precision, output, 0, 2 * length));
  };
}
type Convert = (to: Float64Array | Float32Array, from: Float64Array | Float32Array) => void;

/** An odd length with no useful factors. */
function widenedReal(parts: Parts, n: number, inverse: boolean): Transformer {
  const widen: Convert = (z, x) => x.forEach((value, j) => (z[2 * j] = value));
  const narrow: Convert = (x, z) => x.forEach((_, j) => (x[j] = z[2 * j]));
  const mirror: Convert = (z, y) => {
    z.set(y);
    z[1] = 0;
    for (let k = 1; 2 * k < n; k++) {
      z[2 * (n - k)] = y[2 * k];
      z[2 * (n - k) + 1] = -y[2 * k + 1];
    }
  };
  return inverse
    ? throughComplex(parts, n, true, [n + 1, n], mirror, narrow)
    : throughComplex(parts, n, false, [n, n + 1], widen, (y, z) => y.set(z.subarray(0, n + 1)));
}

function trig(parts: Parts, line: TrigLine): Transformer {
  const { length, inputs, outputs, before, after } = embedding(line);
  const [into, outOf] = [before, after].map((weight) => pairs(Math.min(length, line.n + 1), weight));
  const fill: Convert = (z, x) =>
    forEachSample(inputs, (j, at) => {
      z[2 * at] = into[2 * at] * x[j];
      z[2 * at + 1] = into[2 * at + 1] * x[j];
    });
  const read: Convert = (y, z) =>
    forEachSample(outputs, (k, at) => (y[k] = outOf[2 * at] * z[2 * at] - outOf[2 * at + 1] * z[2 * at + 1]));
  return throughComplex(parts, length, false, [line.n, line.n], fill, read);
}

export function longLine(parts: Parts, line: Line): { run: Transformer; description: string } {
  const { n, inverse } = line;
  if ('type' in line) return { run: trig(parts, line), description: 'as a complex transform' };
  if (line.kind === 'c2c') return { run: bluestein(parts, n, inverse), description: 'by Bluestein’s convolution' };
  if (n % 2 === 0) return { run: evenReal(parts, n, inverse), description: 'as half as many complex points' };
  const n1 = divisors(n).findLast((d) => d * d <= n && d <= MAX_COLUMN && isSmooth(d)) ?? 1;
  if (n1 > 1) return { run: oddReal(parts, n1, n / n1, inverse), description: `as ${n1}×${n / n1}, half of the rows` };
  return { run: widenedReal(parts, n, inverse), description: 'as a complex transform' };
}
