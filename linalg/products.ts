// Matrix products of global arrays.
import { GlobalArray } from '../pgas/global-array.js';
import { type Dtype, isComplex, type Scalar, scalarData } from '../pgas/layout/dtypes.js';
import { ownersOf } from '../pgas/layout/sections.js';
import { prepareLoop } from '../pgas/loops/forall/loop.js';
import { layoutLike } from '../pgas/moves/copies.js';
import { move } from '../pgas/moves/move.js';
import { afterAgreeing, reading } from '../pgas/moves/queue.js';
import { allocateAmong, Storage } from '../pgas/moves/storage.js';
import { checkOneDevice, operandOf, textOf, type View, viewOf } from '../pgas/moves/view.js';
import type { Section } from '../pgas/section.js';
import {
  againWithArrays,
  type Expression,
  expressionOf,
  needsNoEvaluation,
  type Readable,
  type ReadableAs,
} from '../pgas/tensor.js';
import type { Call } from '../src/comm/call.js';
import { checkArguments } from '../src/support/arguments.js';
import { ShapeError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import { sameList } from '../src/support/lists.js';
import { matmulNode } from './matmul-node.js';
import { checkMatrices } from './operands.js';
import { productLayout } from './product-node.js';
import { addProduct } from './summa.js';

export interface GemmOptions<D extends Dtype = Dtype> {
  /** By default 1. If it is 0, a and b are not read. */
  alpha?: Scalar<D>;
  /** By default 0, and then what c held is not read. */
  beta?: Scalar<D>;
}

function productShape(call: string, a: View, b: View): number[] {
  if (a.shape.at(-1) === b.shape[0]) return [...a.shape.slice(0, -1), ...b.shape.slice(1)];
  throw new ShapeError(
    `${call}: a is ${formatShape(a.shape)} and b is ${formatShape(b.shape)}. The last extent of a must be the first of b; a.permute() transposes a matrix.`,
  );
}

/** a·b as a new array. A vector is a row on the left and a column on the right, as in NumPy. Collective. */
export async function matmul<D extends Dtype>(a: Readable<D>, b: ReadableAs<D>): Promise<GlobalArray<D>> {
  checkArguments('matmul', arguments, 2);
  if (!needsNoEvaluation(a) || !needsNoEvaluation(b)) return againWithArrays('matmul', matmul<D>, arguments);
  checkMatrices('matmul', { a, b });
  checkOneDevice('matmul', [a, b]);
  const c = new GlobalArray<D>(a.storage.beside(productLayout(a.storage.team, a.dtype, productShape('matmul', a, b))));
  await c.assign(expressionOf<Expression<D>>(matmulNode('matmul', a.toNode(), b.toNode())));
  return c;
}

async function updateProduct(call: Call, c: View, a: View, b: View, alpha: number[], beta: number[]): Promise<void> {
  const { team, layout, usage } = c.storage;
  const apart = ownersOf(layout, c.place) && [a, b].every(({ storage }) => storage.usage !== usage);
  const copy = apart ? undefined : allocateAmong(team, layoutLike(c).ownBytes, c.storage.device);
  const sum = copy ? viewOf(Storage.over(team, layoutLike(c), copy)) : c;
  const isZero = beta.every((part) => part === 0);
  const factor = isComplex(c.dtype) && beta[1] ? beta : beta[0];
  if (copy || factor !== 1) await prepareLoop(isZero ? 'sum = 0' : 'sum = factor * c', { sum, c, factor }).run(call);
  if (alpha.some((part) => part !== 0)) await addProduct(call, operandOf(sum), operandOf(a), operandOf(b), alpha);
  if (copy) await move(call, operandOf(c), operandOf(sum));
  copy?.release();
}

/** c = alpha·a·b + beta·c. Any of the three may be a section, such as `a.permute()`, and they may overlap. Collective. */
export async function gemm<D extends Dtype>(
  c: Section<D>,
  a: ReadableAs<D>,
  b: ReadableAs<D>,
  options: GemmOptions<NoInfer<D>> = {},
): Promise<void> {
  checkArguments('gemm', arguments, 3, { known: ['alpha', 'beta'] });
  if (!needsNoEvaluation(a) || !needsNoEvaluation(b)) return againWithArrays('gemm', gemm, arguments, 1);
  checkMatrices('gemm', { c, a, b });
  checkOneDevice('gemm', [c, a, b]);
  const shape = productShape('gemm', a, b);
  if (!sameList(c.shape, shape))
    throw new ShapeError(
      `gemm: c is ${formatShape(c.shape)}, but the product of ${formatShape(a.shape)} and ${formatShape(b.shape)} is ${formatShape(shape)}. Give c that shape.`,
    );
  const [alpha, beta] = [options.alpha ?? 1, options.beta ?? 0].map((value) => {
    const [re, im = 0] = scalarData('gemm: alpha and beta', c.dtype, value) as Float64Array;
    return [re, im];
  });
  const text = `gemm(${textOf(a)}, ${textOf(b)}, alpha ${alpha.join()}, beta ${beta.join()})`;
  await afterAgreeing(c.storage.team, text, [c, reading(a), reading(b)], (call) =>
    updateProduct(call, c, a, b, alpha, beta),
  );
}
