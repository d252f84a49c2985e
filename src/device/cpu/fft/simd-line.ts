// Any line transform as arithmetic on a SIMD batch. A SIMD batch is an array of cells, each one vector: one real number of every
// line in the group. A recipe says which cells the inputs go to, what to run, and where the outputs then are.
import type { Precision } from '../../../memory/items.js';
import { product, times } from '../../../support/lists.js';
import { isSmooth, nextFastLength } from '../../fft/lengths.js';
import { chirp, chirpFilter, pairs, root, type Pair } from '../../fft/roots.js';
import type { Line } from '../../fft/spec.js';
import { embedding, forEachSample, logicalLength, type TrigLine } from '../../fft/trig.js';
import { currentBackend } from '../current-backend.js';
import { table, type Program } from '../program.js';
import { emitButterflies, factorTable } from './butterflies.js';
import { digitReversal, primesOf, radicesOf } from './factors.js';
import type { Lookahead } from './lookahead.js';

export interface Recipe {
  /** The cell of each real number of the input, and of the output. */
  input: Int32Array;
  output: Int32Array;
  cells: number;
  emit: (program: Program, simdBatch: number, lookahead?: Lookahead) => void;
}

/** What building a recipe needs: its precision, and a double-precision DFT for Bluestein's filter. */
export interface RecipeContext {
  precision: Precision;
  spectrumOf: (values: Float64Array) => Float64Array;
}

type Emitter = Recipe['emit'];

function cellList(count: number, cell: (i: number) => number): Int32Array {
  const list = new Int32Array(count);
  for (let i = 0; i < count; i++) list[i] = cell(i);
  return list;
}
const cellsFrom = (first: number, count: number): Int32Array => cellList(count, (i) => first + i);
const point = (cells: Int32Array, j: number): number[] => [cells[2 * j], cells[2 * j + 1]];
const inTurn =
  (...emitters: Emitter[]): Emitter =>
  (...args) =>
    emitters.forEach((emit) => emit(...args));
const clear =
  (first: number, count: number): Emitter =>
  (program, simdBatch) =>
    program.call('clear', simdBatch + first * currentBackend().vectorBytes, count);
/** The matrices of z → w·z and of z → w·conj(z). */
const timesMatrix = ([re, im]: Pair): number[] => [re, -im, im, re];
const timesConjugateMatrix = ([re, im]: Pair): number[] => [re, im, im, -re];

interface Mix {
  from: number[];
  to: number[];
  /** Two rows, one weight an input. */
  weights: number[];
}

function mix({ precision }: RecipeContext, entries: Mix[]): Emitter {
  const places = table(
    'i32',
    entries.flatMap(({ from, to }) => [...from, ...to]).map((cell) => cell * currentBackend().vectorBytes),
  );
  const weights = table(
    precision,
    entries.flatMap((entry) => entry.weights),
  );
  return (program, simdBatch) =>
    program.call(`mix${entries[0].from.length}`, simdBatch, entries.length, places, weights);
}

const bluesteinLength = (n: number): number => nextFastLength(2 * n - 1);

/** Swapping the real and imaginary cells on both sides turns the forward transform into the inverse. */
function smoothRecipe(n: number, inverse: boolean, first: number): Recipe {
  const radices = radicesOf(n);
  const order = digitReversal(radices);
  const swap = Number(inverse);
  return {
    input: cellList(2 * n, (i) => first + 2 * order[i >> 1] + ((i & 1) ^ swap)),
    output: cellList(2 * n, (i) => first + (i ^ swap)),
    cells: 2 * n,
    emit: (program, simdBatch, lookahead) =>
      emitButterflies(program, simdBatch + first * currentBackend().vectorBytes, radices, 1, lookahead),
  };
}

function bluesteinRecipe(context: RecipeContext, n: number, inverse: boolean): Recipe {
  const m = bluesteinLength(n);
  const forward = smoothRecipe(m, false, 2 * m);
  const backward = smoothRecipe(m, true, 0);
  const input = cellsFrom(0, 2 * n);
  const filter = context.spectrumOf(pairs(m, (j) => chirpFilter(j, n, m, inverse)));
  const modulate = (count: number, from: Int32Array, to: Int32Array, factor: (j: number) => Pair): Emitter =>
    mix(
      context,
      times(count, (j) => ({ from: point(from, j), to: point(to, j), weights: timesMatrix(factor(j)) })),
    );
  const emit = inTurn(
    clear(2 * m, 2 * m),
    modulate(n, input, forward.input, (j) => chirp(j, n, inverse)),
    forward.emit,
    modulate(m, forward.output, backward.input, (k) => [filter[2 * k] / m, filter[2 * k + 1] / m]),
    backward.emit,
    modulate(n, backward.output, input, (k) => chirp(k, n, inverse)),
  );
  return { input, output: input, cells: 4 * m, emit };
}

const complexRecipe = (context: RecipeContext, n: number, inverse: boolean): Recipe =>
  isSmooth(n) ? smoothRecipe(n, inverse, 0) : bluesteinRecipe(context, n, inverse);

/** An even number of real samples, paired as half as many complex ones. */
function evenRealRecipe(context: RecipeContext, n: number, inverse: boolean): Recipe {
  const half = n / 2;
  const core = complexRecipe(context, half, inverse);
  const spectrum = cellsFrom(core.cells, n + 2);
  // Point k of one spectrum is α·(point k of the other) + β·conj(its point half − k), with α, β = s·(1 ± t).
  const entries = times(inverse ? half : half + 1, (k): Mix => {
    const [re, im] = root(k, n, inverse);
    const [s, t]: [number, Pair] = inverse ? [1, [-im, re]] : [0.5, [im, -re]];
    const a = timesMatrix([s * (1 + t[0]), s * t[1]]);
    const b = timesConjugateMatrix([s * (1 - t[0]), -s * t[1]]);
    const weights = [a[0], a[1], b[0], b[1], a[2], a[3], b[2], b[3]];
    if (!inverse)
      return {
        from: [...point(core.output, k % half), ...point(core.output, (half - k) % half)],
        to: point(spectrum, k),
        weights,
      };
    // The imaginary parts of the first and last bins are ignored, as NumPy does.
    if (k === 0)
      return {
        from: [0, 0, n, n].map((i) => spectrum[i]),
        to: point(core.input, 0),
        weights: [1, 0, 1, 0, 1, 0, -1, 0],
      };
    return { from: [...point(spectrum, k), ...point(spectrum, half - k)], to: point(core.input, k), weights };
  });
  const cells = core.cells + n + 2;
  return inverse
    ? { input: spectrum, output: core.output, cells, emit: inTurn(mix(context, entries), core.emit) }
    : { input: core.input, output: spectrum, cells, emit: inTurn(core.emit, mix(context, entries)) };
}

/** An odd smooth number of real samples, by half-complex passes. Cell n is the imaginary part of bin 0. */
function halfComplexRecipe({ precision }: RecipeContext, n: number, inverse: boolean): Recipe {
  const radices = primesOf(n);
  const samples = digitReversal(radices);
  const spectrum = cellList(n + 1, (i) => (i & 1 ? n - (i >> 1) : i >> 1));
  const passes = radices.map((radix, level): Emitter => {
    const span = product(radices.slice(0, level));
    return (program, simdBatch) =>
      program.call(
        `real${inverse ? 'Inverse' : 'Forward'}${radix}`,
        simdBatch,
        n / radix / span,
        span,
        factorTable(precision, radix, span),
        span * currentBackend().vectorBytes,
      );
  });
  return inverse
    ? { input: spectrum, output: samples, cells: n + 1, emit: inTurn(...passes.reverse()) }
    : { input: samples, output: spectrum, cells: n + 1, emit: inTurn(clear(n, 1), ...passes) };
}

/** An odd length with a large prime factor, as a complex line. */
function widenedRealRecipe(context: RecipeContext, n: number, inverse: boolean): Recipe {
  const core = bluesteinRecipe(context, n, inverse);
  const realParts = (cells: Int32Array): Int32Array => cellList(n, (j) => cells[2 * j]);
  const realOnly = (j: number): Mix => ({ from: [2 * j, 2 * j], to: point(core.input, j), weights: [1, 0, 0, 0] });
  const mirror = (k: number): Mix => ({
    from: point(core.input, k),
    to: point(core.input, n - k),
    weights: [1, 0, 0, -1],
  });
  const entries = inverse ? times((n + 1) / 2, (k) => (k ? mirror(k) : realOnly(0))) : times(n, realOnly);
  const emit = inTurn(mix(context, entries), core.emit);
  return inverse
    ? { ...core, emit, input: core.input.subarray(0, n + 1), output: realParts(core.output) }
    : { ...core, emit, input: realParts(core.input), output: core.output.subarray(0, n + 1) };
}

function trigRecipe(context: RecipeContext, line: TrigLine): Recipe {
  const { length, inputs, outputs, before, after } = embedding(line);
  const core = complexRecipe(context, length, false);
  const samples = cellsFrom(core.cells, line.n);
  const [into, outOf]: Mix[][] = [[], []];
  forEachSample(inputs, (j, at) =>
    into.push({
      from: [samples[j], samples[j]],
      to: point(core.input, at),
      weights: timesMatrix(before(at)).map((w, i) => (i % 2 ? 0 : w)),
    }),
  );
  forEachSample(outputs, (k, at) => {
    const [re, im] = after(at);
    outOf.push({ from: point(core.output, at), to: [samples[k], samples[k]], weights: [re, -im, re, -im] });
  });
  const emit = inTurn(clear(0, length > line.n ? 2 * length : 0), mix(context, into), core.emit, mix(context, outOf));
  return { input: samples, output: samples, cells: core.cells + line.n, emit };
}

export function recipeFor(context: RecipeContext, line: Line): Recipe {
  const { n, inverse } = line;
  if ('type' in line) return trigRecipe(context, line);
  if (line.kind === 'c2c') return complexRecipe(context, n, inverse);
  return (n % 2 === 0 ? evenRealRecipe : isSmooth(n) ? halfComplexRecipe : widenedRealRecipe)(context, n, inverse);
}

/** Roughly the points of the longest complex transform that the recipe would run. */
export function workingLength(line: Line): number {
  const n = 'type' in line && line.type === 1 ? logicalLength(line) : line.n;
  const points = line.kind === 'real' && (n % 2 === 0 || isSmooth(n)) ? n / 2 : n;
  return isSmooth(n) ? points : 4 * points;
}
