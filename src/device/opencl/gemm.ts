// The matrix product on the GPU.
import { gemmKernel, type GemmShape } from '../../compiler/gpu/gemm-kernel.js';
import type { DriverMemory } from '../../memory/memory.js';
import { itemBytesOf, REALS, type Precision } from '../../memory/items.js';
import { type Matrix, transposeOf } from '../matrix.js';
import { gpu } from './context.js';
import { launch, usualThreads } from './kernels.js';
import { listOf } from './driver.js';

function shapeFor(itemBytes: number): GemmShape {
  const side = 2 ** Math.floor(Math.log2(usualThreads()) / 2);
  const held = itemBytes === 4 ? 8 : 4;
  const fitting = gpu().facts.localBytes / (2 * (side * held + 1) * itemBytes);
  return { side, held, depth: Math.min(16, 2 ** Math.floor(Math.log2(fitting))) };
}

/** c += alpha·a·b */
export function multiplyAddOnGpu(c: Matrix, a: Matrix, b: Matrix, alpha: readonly number[]): void {
  // Neighbouring threads store along the rows of c.
  if (c.rows > 1 && Math.abs(c.rowStride) < Math.abs(c.columnStride))
    return multiplyAddOnGpu(transposeOf(c), transposeOf(b), transposeOf(a), alpha);
  const { item } = c;
  const itemBytes = itemBytesOf(item);
  const shape = shapeFor(itemBytes);
  const tile = shape.side * shape.held;
  const layoutOf = ({ offset, rowStride, columnStride }: Matrix): BigInt64Array =>
    listOf(offset / itemBytes, rowStride / itemBytes, columnStride / itemBytes);
  launch(
    { name: `gemm ${item.element} ${item.parts}`, threads: shape.side ** 2, text: () => gemmKernel(item, shape) },
    Math.ceil(c.rows / tile) * Math.ceil(c.columns / tile),
    [
      ...[c, a, b].map(({ memory }) => memory as DriverMemory),
      ...[c, a, transposeOf(b)].map(layoutOf),
      ...[c.rows, c.columns, a.columns],
      REALS[item.element as Precision].from(alpha.slice(0, item.parts)),
    ],
  );
}
