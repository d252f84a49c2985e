// Cholesky's method on a block-cyclic matrix. It goes as LU does, without swaps, and updates only the lower triangle.
import type { Call } from '../src/comm/call.js';
import { blockOf, type Matrix } from '../src/device/matrix.js';
import { ArgumentError } from '../src/support/errors.js';
import { subtractProduct, type CyclicMatrix } from './cyclic-matrix.js';
import { Dense } from './dense/dense.js';
import { factorPositive, solveByAdjoint } from './local-solvers.js';
import { PanelCarrier, type PanelMethod } from './panels.js';

/** An update goes in steps of so many rows, each as far as the diagonal. */
const STEP_ROWS = 384;

export const notPositive = (call: string, column: number): Error =>
  new ArgumentError(
    `${call}: the matrix is not positive definite, or not finite: column ${column} has no positive pivot. If it is only nearly so, add a little to its diagonal.`,
  );

/** Its one pivot is the column of the square that failed, or −1. */
const factorPositivePanel: PanelMethod = async ({ own, square, hasTop, call }) => {
  const top = hasTop ? Dense.from(blockOf(own, 0, 0, square.rows)).data : new Float64Array(0);
  const { parts, stride } = Dense.zeros(square.rows, square.rows, own.item.parts as 1 | 2);
  const numbers = call ? await call.allreduce(top, (a, b) => (a.length > 0 ? a : b)) : top;
  const factor = new Dense(numbers, square.rows, square.rows, parts, 0, stride);
  const failed = factorPositive(factor);
  factor.store(square);
  if (failed < 0) solveByAdjoint(square, blockOf(own, hasTop ? square.rows : 0, 0));
  return [failed];
};

async function update(
  call: Call,
  a: CyclicMatrix,
  lower: Matrix,
  upper: Matrix,
  end: number,
  [low, high]: number[],
): Promise<void> {
  const [n] = a.layout.shape;
  const height = STEP_ROWS * a.layout.ranksAlong(0);
  for (let row = low, next; row < n; row = next) {
    next = row >= high ? n : Math.min(n, row + height);
    const block = a.block([row, next], [low, Math.min(high, next)]);
    const left = blockOf(lower, a.local(0, row) - a.local(0, end), 0, block.rows);
    await subtractProduct(
      call,
      block,
      left,
      blockOf(upper, 0, a.local(1, low) - a.local(1, end), upper.rows, block.columns),
    );
  }
}

/** Overwrites the lower triangle with L. What it leaves above that means nothing. */
export async function factorCholesky(call: Call, name: string, a: CyclicMatrix): Promise<void> {
  const [n] = a.layout.shape;
  const panels = new PanelCarrier(call, a);
  try {
    for (let next = n > 0 ? await panels.factor(0, factorPositivePanel) : undefined; next;) {
      const panel = await next.arriving;
      const {
        first,
        end,
        rest,
        pivots: [failed],
      } = panel;
      if (failed >= 0) throw notPositive(name, first + failed);
      const upper = await panels.adjointOf(panel);
      const further = Math.min(n, end + a.blockSize);
      await update(call, a, rest, upper, end, [end, further]);
      next = end < n ? await panels.factor(end, factorPositivePanel) : undefined;
      await update(call, a, rest, upper, end, [further, n]);
      panels.store(panel);
    }
  } finally {
    panels.release();
  }
}
