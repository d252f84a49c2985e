// numpy.fft's functions, evaluated at once. Each returns a new global array in natural order, and leaves its input intact.
import type { MeanType } from '../pgas/array-types.js';
import type { GlobalArray } from '../pgas/global-array.js';
import { evaluate } from '../pgas/graph/evaluate.js';
import { rootOf } from '../pgas/graph/survey.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import { isView } from '../pgas/moves/view.js';
import type { Operand, RealOperand, TypeOf } from '../pgas/operand-types.js';
import { type Expression, resultOf } from '../pgas/tensor.js';
import { formatShape } from '../src/support/format.js';
import type { FftnOptions, FftOptions, Signal, TrigOptions } from './expressions.js';
import type { Spectrum } from './plan.js';
import * as lazy from './expressions.js';

function oneShot(
  call: keyof typeof lazy,
): <R>(x: Operand, options?: FftOptions & FftnOptions & TrigOptions) => Promise<R> {
  const build = lazy[call] as (...args: unknown[]) => Expression;
  return async <R>(...args: unknown[]): Promise<R> => {
    if (isView(args[0])) args[0].storage.check(call);
    const node = build(...args).toNode();
    const [result] = await evaluate(`${call}(to ${node.dtype} ${formatShape(node.shape)})`, [
      rootOf(node, undefined, true),
    ]);
    return resultOf(result) as R;
  };
}

type Result<D extends Dtype> = Promise<GlobalArray<D>>;
type ToComplex<Options> = <X extends Operand>(x: X, options?: Options) => Result<Spectrum<TypeOf<X>>>;
type FromReal<Options> = <X extends Operand>(x: RealOperand<X>, options?: Options) => Result<Spectrum<TypeOf<X>>>;
type ToReal<Options> = <X extends Operand>(x: X, options?: Options) => Result<Signal<TypeOf<X>>>;
type Trig<Options> = <X extends Operand>(x: X, options?: Options & TrigOptions) => Result<MeanType<TypeOf<X>>>;

export const fftn: ToComplex<FftnOptions> = oneShot('fftn');
export const ifftn: ToComplex<FftnOptions> = oneShot('ifftn');
export const rfftn: FromReal<FftnOptions> = oneShot('rfftn');
export const irfftn: ToReal<FftnOptions> = oneShot('irfftn');
export const fft2: ToComplex<FftnOptions> = oneShot('fft2');
export const ifft2: ToComplex<FftnOptions> = oneShot('ifft2');
export const rfft2: FromReal<FftnOptions> = oneShot('rfft2');
export const irfft2: ToReal<FftnOptions> = oneShot('irfft2');
export const fft: ToComplex<FftOptions> = oneShot('fft');
export const ifft: ToComplex<FftOptions> = oneShot('ifft');
export const rfft: FromReal<FftOptions> = oneShot('rfft');
export const irfft: ToReal<FftOptions> = oneShot('irfft');
export const hfft: ToReal<FftOptions> = oneShot('hfft');
export const ihfft: FromReal<FftOptions> = oneShot('ihfft');
export const dctn: Trig<FftnOptions> = oneShot('dctn');
export const idctn: Trig<FftnOptions> = oneShot('idctn');
export const dstn: Trig<FftnOptions> = oneShot('dstn');
export const idstn: Trig<FftnOptions> = oneShot('idstn');
export const dct: Trig<FftOptions> = oneShot('dct');
export const idct: Trig<FftOptions> = oneShot('idct');
export const dst: Trig<FftOptions> = oneShot('dst');
export const idst: Trig<FftOptions> = oneShot('idst');
