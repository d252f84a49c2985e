// Only the type checker runs this, in test/package/api.slow.test.ts.
import { type GlobalArray, saveNpy } from 'panarray';
import * as np from 'panarray/numpy';
import { expectTypeOf } from 'vitest';

declare const [real, single, bytes, complex]: [
  GlobalArray<'float64'>,
  GlobalArray<'float32'>,
  GlobalArray<'uint8'>,
  GlobalArray<'complex64'>,
];

expectTypeOf(await single.times(0.5)).toEqualTypeOf<GlobalArray<'float32'>>();
expectTypeOf(bytes.plus(1).dtype).toEqualTypeOf<'uint8'>();
expectTypeOf(bytes.plus(0.5).dtype).toEqualTypeOf<'float64'>();
expectTypeOf(bytes.div(bytes).dtype).toEqualTypeOf<'float64'>();
expectTypeOf(real.times(complex).dtype).toEqualTypeOf<'complex128'>();
expectTypeOf(np.abs(np.fft.rfft(single)).dtype).toEqualTypeOf<'float32'>();
expectTypeOf(np.where(real.gt(0), single, 0).dtype).toEqualTypeOf<'float32'>();
expectTypeOf(np.concat([bytes, single]).dtype).toEqualTypeOf<'float32'>();
expectTypeOf(np.zeros([2], { dtype: 'int16' }).dtype).toEqualTypeOf<'int16'>();
expectTypeOf(await np.sum(bytes)).toEqualTypeOf<bigint>();
expectTypeOf(await np.sqrt(np.mean(real).plus(1))).toEqualTypeOf<number>();
expectTypeOf(await np.any(real.lt(np.max(real)))).toEqualTypeOf<boolean>();
expectTypeOf(await np.mean(complex, { axis: 0 })).toEqualTypeOf<GlobalArray<'complex64'>>();
expectTypeOf(await np.evaluate(np.std(single), real.neg())).toEqualTypeOf<[number, GlobalArray<'float64'>]>();
expectTypeOf(np.extract(real.gt(0), single)).toEqualTypeOf<Promise<GlobalArray<'float32'>>>();

expectTypeOf(await np.tanh(real.slice(1, 1))).toExtend<number>();
expectTypeOf(await real.slice(await np.argmax(real)).item()).toEqualTypeOf<number>();
expectTypeOf(np.expr<'int64'>`argsort(${real})`.dtype).toEqualTypeOf<'int64'>();
expectTypeOf(single.T.reshape(-1).astype('uint8').dtype).toEqualTypeOf<'uint8'>();
declare const tensor: np.Tensor;
await saveNpy('tensor.npy', tensor);

// @ts-expect-error Complex numbers have no order.
np.max(complex);
// @ts-expect-error The transform needs real numbers.
np.fft.rfft(complex);
// @ts-expect-error Bits need integers.
np.bitwiseAnd(real, 1);
// @ts-expect-error The option is axis.
np.sum(real, { axes: 0 });
// @ts-expect-error There is no such type.
np.zeros([2], { dtype: 'float' });
// @ts-expect-error A value must be awaited.
Math.sqrt(np.sum(real));
// @ts-expect-error So must a promise of an array.
np.sum(np.uniqueValues(real));
expectTypeOf(single.minus(await np.mean(complex)).dtype).toEqualTypeOf<'complex64'>();
expectTypeOf(np.arange(5n).dtype).toEqualTypeOf<'int64'>();
expectTypeOf(np.diff(bytes, { prepend: 0 }).dtype).toEqualTypeOf<'int64'>();
