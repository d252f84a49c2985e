// numpy.fft's functions, as expressions.
import type { MeanType } from '../pgas/array-types.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import type { Operand, RealOperand, TypeOf } from '../pgas/operand-types.js';
import { expressionOf, nodeOf, type Expression } from '../pgas/tensor.js';
import type { TrigType } from '../src/device/fft/spec.js';
import { checkArguments } from '../src/support/arguments.js';
import type { Axes, Kind, Norm } from './local/transform.js';
import type { Spectrum } from './plan.js';
import type { Decomposition } from './algorithms/problem.js';
import { linesOf, transformLines, type Lengths } from './requests/request.js';
import { checkDecomposition, checkReal } from './algorithms/solve.js';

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
function transformer(
  call: string,
  kind: Kind,
  direction: Direction,
  dimensions: 1 | 2 | 'all',
  { hermitian = false } = {},
): <E>(operand: Operand, options?: Given) => E {
  const inverse = direction === 'inverse';
  const known = [...(dimensions === 1 ? ['axis', 'n'] : ['axes', 'shape']), 'norm', 'decomposition'];
  if (kind === 'dct' || kind === 'dst') known.push('type');
  return function <E>(operand: Operand, options: Given = {}): E {
    checkArguments(call, arguments, 1, { known });
    const x = nodeOf(call, operand);
    if (kind === 'r2c' && !inverse) checkReal(call, x);
    const { axis = -1, n, axes, shape, norm, type, decomposition = 'auto' } = options;
    checkDecomposition(decomposition);
    const request = {
      call,
      kind,
      inverse,
      hermitian,
      norm: norm ?? undefined,
      type,
      decomposition,
    };
    const lines =
      dimensions === 1
        ? linesOf(request, x.shape, [axis], [n ?? null])
        : linesOf(request, x.shape, dimensions === 2 ? (axes ?? [-2, -1]) : axes, shape);
    return expressionOf(transformLines(request, x, lines));
  };
}

type ToComplex<Options> = <X extends Operand>(x: X, options?: Options) => Expression<Spectrum<TypeOf<X>>>;
type FromReal<Options> = <X extends Operand>(x: RealOperand<X>, options?: Options) => Expression<Spectrum<TypeOf<X>>>;
type ToReal<Options> = <X extends Operand>(x: X, options?: Options) => Expression<Signal<TypeOf<X>>>;
type Trig<Options> = <X extends Operand>(x: X, options?: Options & TrigOptions) => Expression<MeanType<TypeOf<X>>>;

export const fftn: ToComplex<FftnOptions> = transformer('fftn', 'c2c', 'forward', 'all');
export const ifftn: ToComplex<FftnOptions> = transformer('ifftn', 'c2c', 'inverse', 'all');
export const rfftn: FromReal<FftnOptions> = transformer('rfftn', 'r2c', 'forward', 'all');
export const irfftn: ToReal<FftnOptions> = transformer('irfftn', 'r2c', 'inverse', 'all');
export const fft2: ToComplex<FftnOptions> = transformer('fft2', 'c2c', 'forward', 2);
export const ifft2: ToComplex<FftnOptions> = transformer('ifft2', 'c2c', 'inverse', 2);
export const rfft2: FromReal<FftnOptions> = transformer('rfft2', 'r2c', 'forward', 2);
export const irfft2: ToReal<FftnOptions> = transformer('irfft2', 'r2c', 'inverse', 2);
export const fft: ToComplex<FftOptions> = transformer('fft', 'c2c', 'forward', 1);
export const ifft: ToComplex<FftOptions> = transformer('ifft', 'c2c', 'inverse', 1);
export const rfft: FromReal<FftOptions> = transformer('rfft', 'r2c', 'forward', 1);
export const irfft: ToReal<FftOptions> = transformer('irfft', 'r2c', 'inverse', 1);
export const hfft: ToReal<FftOptions> = transformer('hfft', 'r2c', 'inverse', 1, { hermitian: true });
export const ihfft: FromReal<FftOptions> = transformer('ihfft', 'r2c', 'forward', 1, { hermitian: true });
export const dctn: Trig<FftnOptions> = transformer('dctn', 'dct', 'forward', 'all');
export const idctn: Trig<FftnOptions> = transformer('idctn', 'dct', 'inverse', 'all');
export const dstn: Trig<FftnOptions> = transformer('dstn', 'dst', 'forward', 'all');
export const idstn: Trig<FftnOptions> = transformer('idstn', 'dst', 'inverse', 'all');
export const dct: Trig<FftOptions> = transformer('dct', 'dct', 'forward', 1);
export const idct: Trig<FftOptions> = transformer('idct', 'dct', 'inverse', 1);
export const dst: Trig<FftOptions> = transformer('dst', 'dst', 'forward', 1);
export const idst: Trig<FftOptions> = transformer('idst', 'dst', 'inverse', 1);
