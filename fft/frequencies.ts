// Which frequency each bin is.
import { circularShift } from '../pgas/assignments.js';
import { GlobalArray } from '../pgas/global-array.js';
import type { Dtype, Table } from '../pgas/layout/dtypes.js';
import { layoutLike } from '../pgas/moves/copies.js';
import { checkView, derivedFrom } from '../pgas/moves/view.js';
import type { Section } from '../pgas/section.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkInteger } from '../src/support/checks.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { modulo } from '../src/support/integers.js';
import { checkAxes, listAxes, type Axes } from './local/transform.js';
import { checkWhole } from './algorithms/solve.js';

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
function shifter(call: string, sign: number): Shift {
  function shiftsFor(shape: readonly number[], args: IArguments): number[] {
    const options = (typeof args[1] === 'object' ? args[1] : {}) as ShiftOptions;
    const axes = listAxes(call, shape.length, options.axes);
    return shape.map((n, axis) => sign * Math.floor(n / 2) * axes.filter((one) => one === axis).length);
  }

  const check = (args: IArguments): void => checkArguments(call, args, 1, { known: ['axes'] });

  async function shiftArray(x: Section, args: IArguments): Promise<GlobalArray> {
    check(args);
    checkView(call, 'input', x);
    const shifts = shiftsFor(x.shape, args);
    const result =
      x instanceof GlobalArray ? x.template.array(x.dtype) : new GlobalArray(derivedFrom(x, layoutLike(x)));
    await circularShift(result, x, shifts);
    return result as GlobalArray;
  }

  return function (x: Section | Float64Array) {
    const args = arguments;
    if (!ArrayBuffer.isView(x)) return shiftArray(x, args);
    check(args);
    const [shift] = shiftsFor([x.length], args);
    return x.map((_, i) => x[modulo(i - shift, x.length)]);
  } as Shift;
}

/** A copy with the zero frequency in the middle. Collective, for a global array. */
export const fftshift = shifter('fftshift', 1);
/** Undoes `fftshift`. */
export const ifftshift = shifter('ifftshift', -1);
