// numpy.fft's functions. Each returns a new global array in natural order, and leaves its input intact.
import type { NotComplex } from '../pgas/array-types.js';
import type { GlobalArray } from '../pgas/global-array.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import { checkView } from '../pgas/moves/view.js';
import type { Section } from '../pgas/section.js';
import type { TrigType } from '../src/device/fft/spec.js';
import { checkArguments } from '../src/support/arguments.js';
import { withArray } from './conversions.js';
import type { Axes, Kind, Norm } from './local/transform.js';
import type { Spectrum } from './plan.js';
import type { Decomposition } from './problem.js';
import { begin, linesOf, type Lengths } from './request.js';
import { checkReal } from './solve.js';

export interface FftnOptions {
  /** By default all. Negative axes count from the end. */
  axes?: Axes;
  /** The lengths of the signal, one for each of `axes` or for each axis of the array. The input is cropped or padded to fit. */
  shape?: Lengths;
  norm?: Norm | null;
  decomposition?: Decomposition;
}

export interface FftOptions extends Pick<FftnOptions, 'norm' | 'decomposition'> {
  /** By default the last. */
  axis?: number;
  /** The length of the signal. */
  n?: number | null;
}

export interface TrigOptions {
  /** As in SciPy. By default 2. */
  type?: TrigType;
}

/** The type of the real signal of a spectrum of `D`. */
export type Signal<D extends Dtype> = D extends 'float32' | 'complex64' ? 'float32' : 'float64';

type Direction = 'forward' | 'inverse';
type Given = FftOptions & FftnOptions & TrigOptions;

/** Makes the function that transforms one axis, by default two, or by default all. */
function oneShot(call: string, kind: Kind, direction: Direction, dimensions: 1 | 2 | 'all') {
  const inverse = direction === 'inverse';
  const known = [...(dimensions === 1 ? ['axis', 'n'] : ['axes', 'shape']), 'norm', 'decomposition'];
  if (kind === 'dct' || kind === 'dst') known.push('type');
  return async function <Out extends Dtype>(x: Section, options: Given = {}): Promise<GlobalArray<Out>> {
    checkArguments(call, arguments, 1, { known });
    checkView(call, 'input', x);
    if (kind === 'r2c' && !inverse) checkReal(call, x);
    const { axis = -1, n, axes, shape, norm, type, decomposition = 'auto' } = options;
    const request = {
      call,
      kind,
      inverse,
      hermitian: call.endsWith('hfft'),
      norm: norm ?? undefined,
      type,
      decomposition,
    };
    const lines =
      dimensions === 1
        ? linesOf(request, x.shape, [axis], [n ?? null])
        : linesOf(request, x.shape, dimensions === 2 ? (axes ?? [-2, -1]) : axes, shape);
    return withArray(call, x, async (array) => {
      const { result, done } = begin(request, array, lines);
      await done;
      return result as GlobalArray<Out>;
    });
  };
}

type ToComplex<Options> = <D extends Dtype>(x: Section<D>, options?: Options) => Promise<GlobalArray<Spectrum<D>>>;
type FromReal<Options> = <D extends Dtype>(
  x: Section<D> & NotComplex,
  options?: Options,
) => Promise<GlobalArray<Spectrum<D>>>;
type ToReal<Options> = <D extends Dtype>(x: Section<D>, options?: Options) => Promise<GlobalArray<Signal<D>>>;

interface Trig<Options> {
  <D extends Dtype>(x: Section<D> & NotComplex, options?: Options & TrigOptions): Promise<GlobalArray<Signal<D>>>;
  <D extends 'complex128' | 'complex64'>(x: Section<D>, options?: Options & TrigOptions): Promise<GlobalArray<D>>;
}

export const fftn: ToComplex<FftnOptions> = oneShot('fftn', 'c2c', 'forward', 'all');
export const ifftn: ToComplex<FftnOptions> = oneShot('ifftn', 'c2c', 'inverse', 'all');
export const rfftn: FromReal<FftnOptions> = oneShot('rfftn', 'r2c', 'forward', 'all');
export const irfftn: ToReal<FftnOptions> = oneShot('irfftn', 'r2c', 'inverse', 'all');
export const fft2: ToComplex<FftnOptions> = oneShot('fft2', 'c2c', 'forward', 2);
export const ifft2: ToComplex<FftnOptions> = oneShot('ifft2', 'c2c', 'inverse', 2);
export const rfft2: FromReal<FftnOptions> = oneShot('rfft2', 'r2c', 'forward', 2);
export const irfft2: ToReal<FftnOptions> = oneShot('irfft2', 'r2c', 'inverse', 2);
export const fft: ToComplex<FftOptions> = oneShot('fft', 'c2c', 'forward', 1);
export const ifft: ToComplex<FftOptions> = oneShot('ifft', 'c2c', 'inverse', 1);
export const rfft: FromReal<FftOptions> = oneShot('rfft', 'r2c', 'forward', 1);
export const irfft: ToReal<FftOptions> = oneShot('irfft', 'r2c', 'inverse', 1);
export const hfft: ToReal<FftOptions> = oneShot('hfft', 'r2c', 'inverse', 1);
export const ihfft: FromReal<FftOptions> = oneShot('ihfft', 'r2c', 'forward', 1);
export const dctn: Trig<FftnOptions> = oneShot('dctn', 'dct', 'forward', 'all');
export const idctn: Trig<FftnOptions> = oneShot('idctn', 'dct', 'inverse', 'all');
export const dstn: Trig<FftnOptions> = oneShot('dstn', 'dst', 'forward', 'all');
export const idstn: Trig<FftnOptions> = oneShot('idstn', 'dst', 'inverse', 'all');
export const dct: Trig<FftOptions> = oneShot('dct', 'dct', 'forward', 1);
export const idct: Trig<FftOptions> = oneShot('idct', 'dct', 'inverse', 1);
export const dst: Trig<FftOptions> = oneShot('dst', 'dst', 'forward', 1);
export const idst: Trig<FftOptions> = oneShot('idst', 'dst', 'inverse', 1);
