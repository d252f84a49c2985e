// Which frequency each bin is.
import { GlobalArray } from '../pgas/global-array.js';
import type { Node } from '../pgas/graph/node.js';
import { rolledNode } from '../pgas/graph/views.js';
import type { Dtype, Table } from '../pgas/layout/dtypes.js';
import { layoutLike } from '../pgas/moves/copies.js';
import { checkView, derivedFrom } from '../pgas/moves/view.js';
import type { Section } from '../pgas/section.js';
import { type Expression, expressionOf } from '../pgas/tensor.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkInteger } from '../src/support/checks.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { modulo } from '../src/support/integers.js';
import { checkWhole } from './algorithms/solve.js';
import { type Axes, checkAxes, listAxes } from './local/transform.js';

const MAX_BINS = 2 ** 31;
const signedFrequency = (k: number, n: number): number => (2 * k < n ? k : k - n);

/** The difference between the frequencies of neighbouring bins. */
export function binWidth(call: string, n: number, spacing: number): number {
  checkInteger(`${call}: the length`, n, 1, MAX_BINS);
  if (!Number.isFinite(spacing) || spacing === 0)
    throw new ArgumentError(`${call}: the spacing must be a number other than 0, not ${show(spacing)}.`);
  return 1 / (n * spacing);
}

function frequencies(call: string, n: number, spacing: number, half: boolean): Float64Array {
  const unit = binWidth(call, n, spacing);
  return new Float64Array(half ? Math.floor(n / 2) + 1 : n).map((_, k) => (half ? k : signedFrequency(k, n)) * unit);
}

/** The frequencies of `fft`'s bins, for samples `spacing` apart. */
export function fftfreq(n: number, spacing = 1): Float64Array {
  checkArguments('fftfreq', arguments, 2);
  return frequencies('fftfreq', n, spacing, false);
}

/** The frequencies of `rfft`'s bins. */
export function rfftfreq(n: number, spacing = 1): Float64Array {
  checkArguments('rfftfreq', arguments, 2);
  return frequencies('rfftfreq', n, spacing, true);
}

export interface WavenumberOptions {
  /**
   * Whether this is the halved axis of a real transform, where no wavenumber is negative. A transform's result knows, and
   * so do arrays that are derived from it or restored from a checkpoint; one that was loaded from a file does not.
   */
  half?: boolean;
  /** The length of the periodic box. By default 2π, which gives whole numbers. */
  period?: number;
}

/** The wavenumbers of this rank's part of a spectrum along one axis, in the order of `local`. */
export function localWavenumbers(spectrum: GlobalArray, axis: number, options: WavenumberOptions = {}): Float64Array {
  checkArguments('localWavenumbers', arguments, 2, { known: ['half', 'period'] });
  checkWhole('localWavenumbers', spectrum);
  const [along] = checkAxes('localWavenumbers', spectrum.shape.length, [axis]);
  const { half = along === spectrum.storage.halfAxis, period = 2 * Math.PI } = options;
  if (!(period > 0))
    throw new ArgumentError(`localWavenumbers: the period must be a positive number, not ${show(period)}.`);
  return Float64Array.from(
    spectrum.localIndices(along),
    (k) => (half ? k : signedFrequency(k, spectrum.shape[along])) * ((2 * Math.PI) / period),
  );
}

export interface ShiftOptions {
  /** By default all. */
  axes?: Axes;
}

interface Shift {
  <D extends Dtype>(x: Section<D>, options?: ShiftOptions): Promise<GlobalArray<D>>;
  /** A typed array is a vector of real numbers, and is shifted at once. */
  <T extends Table>(x: T, options?: ShiftOptions): T;
}

/** As in NumPy, an axis that is named twice is shifted twice. */
export const shiftedNode = (call: string, x: Node, sign: number, axes?: Axes): Node =>
  listAxes(call, x.shape.length, axes).reduce(
    (y, axis) => rolledNode(y, axis, sign * Math.floor(x.shape[axis] / 2)),
    x,
  );

function shifter(call: string, sign: number): Shift {
  function axesIn(args: unknown[]): Axes | undefined {
    checkArguments(call, args, 1, { known: ['axes'] });
    return (args[1] as ShiftOptions | undefined)?.axes;
  }

  async function shiftArray(x: Section, args: unknown[]): Promise<GlobalArray> {
    const axes = axesIn(args);
    checkView(call, 'input', x);
    const shifted = expressionOf<Expression>(shiftedNode(call, x.toNode(), sign, axes));
    const result =
      x instanceof GlobalArray ? x.template.array(x.dtype) : new GlobalArray(derivedFrom(x, layoutLike(x)));
    await result.assign(shifted);
    return result as GlobalArray;
  }

  function shift<D extends Dtype>(x: Section<D>, options?: ShiftOptions): Promise<GlobalArray<D>>;
  function shift<T extends Table>(x: T, options?: ShiftOptions): T;
  function shift(...args: [Section | Table, ShiftOptions?]): Promise<GlobalArray> | Table {
    const [x] = args;
    if (!ArrayBuffer.isView(x)) return shiftArray(x, args);
    const by = sign * Math.floor(x.length / 2) * listAxes(call, 1, axesIn(args)).length;
    const table = x as Float64Array;
    return table.map((_, i) => table[modulo(i - by, x.length)]);
  }
  return shift;
}

/** A copy with the zero frequency in the middle. Collective, for a global array. */
export const fftshift = shifter('fftshift', 1);
/** Undoes `fftshift`. */
export const ifftshift = shifter('ifftshift', -1);
