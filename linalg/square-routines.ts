// What elimination gives of a square matrix: solutions, determinants and Cholesky's factor. One matrix is spread over the ranks, and
// those of a stack are each factored where they lie.
import type { Complex, Dtype } from '../pgas/layout/dtypes.js';
import { replicatedLayout } from '../pgas/layout/templates.js';
import { move } from '../pgas/moves/move.js';
import { operand, type Operand } from '../pgas/moves/view.js';
import type { Call } from '../src/comm/call.js';
import type { Communicator } from '../src/comm/communicator.js';
import { type Matrix, transposeOf } from '../src/device/matrix.js';
import { SingularError } from '../src/support/errors.js';
import { factorCholesky, notPositive } from './cholesky.js';
import { cyclicLayoutFor, CyclicMatrix, workspaceFor } from './cyclic-matrix.js';
import { Dense, numbersOf } from './dense/dense.js';
import { checkFinite, notFinite } from './dense/spectra.js';
import { factorise, singular, type Substitution } from './elimination.js';
import { factorPositive, solveTriangle, type Triangle } from './local-solvers.js';
import { matrixIn } from './operands.js';
import { factorPanel, NO_PIVOT } from './pivoting.js';
import { solveWith } from './right-hand-sides.js';
import type { Routine } from './routine.js';
import { Rows } from './rows.js';

/** Runs `use` on a block-cyclic copy. */
async function withCopy<T>(
  call: Call,
  a: Operand,
  use: (copy: CyclicMatrix, whole: Operand) => Promise<T>,
): Promise<T> {
  const [layout, blockSize] = cyclicLayoutFor(call.team as Communicator, a.layout.dtype, a.place.picks[0].count);
  const memory = workspaceFor(call, layout.ownBytes);
  const copy = new CyclicMatrix(call, layout, memory, blockSize);
  try {
    await move(call, operand(layout, memory), a);
    return await use(copy, operand(layout, memory));
  } finally {
    copy.release();
    memory.release();
  }
}

async function checkAllFinite(call: Call, name: string, { own }: CyclicMatrix): Promise<void> {
  const numbers = numbersOf(own);
  let nought = 0;
  for (let i = 0, count = own.rows * own.columns * own.item.parts; i < count; i++) nought += numbers[i] - numbers[i];
  await call.combine({ flag: nought !== 0 });
  if (call.flagged) throw notFinite(name);
}

/** On every rank, as pairs. */
async function diagonalOf(call: Call, a: CyclicMatrix): Promise<Float64Array> {
  const [n] = a.layout.shape;
  const rows = new Rows(a.own);
  const own = new Float64Array(2 * n);
  for (let i = 0; i < n; i++)
    if (a.layout.owner([i, i]) === call.team.rank) own.set(rows.at(a.local(0, i), a.local(1, i)), 2 * i);
  return call.allreduce(own, (x, y) => x.map((value, i) => value + y[i]));
}

function ownDiagonalOf(square: Dense): Float64Array {
  const rows = new Rows(square.matrix);
  const pairs = new Float64Array(2 * square.rows);
  for (let i = 0; i < square.rows; i++) pairs.set(rows.at(i, i), 2 * i);
  return pairs;
}

function checkDiagonal(name: string, pairs: Float64Array): void {
  for (let i = 0; i < pairs.length; i += 2) if (pairs[i] === 0 && pairs[i + 1] === 0) throw singular(name, i / 2);
}

/** LU within a rank. */
async function factorAlone(name: string, a: Matrix): Promise<{ square: Dense; pivots: number[] }> {
  const own = checkFinite(name, Dense.from(a));
  const square = own.like();
  const pivots = await factorPanel({ own: own.matrix, square: square.matrix, hasTop: true, indexOf: (row) => row });
  own.release();
  return { square, pivots };
}

function swapColumns({ data, offset, length, stride }: Dense, pivots: number[]): void {
  for (const [column, pivot] of pivots.entries())
    for (
      let i = 0, own = offset + column * stride, other = offset + pivot * stride;
      i < length && pivot !== column;
      i++
    ) {
      const held = data[own + i];
      data[own + i] = data[other + i];
      data[other + i] = held;
    }
}

/** With a triangle, it solves with just that. */
export function solveRoutine(name: string, dtype: Dtype, [n, count]: readonly number[], triangle?: Triangle): Routine {
  const sides = { dtype, shape: [n, count] };
  const triangles: Triangle[] = triangle ? [triangle] : ['unit lower', 'upper'];
  return {
    name,
    details: triangle,
    kernel: triangle ? undefined : 'solve',
    inputs: [{ dtype, shape: [n, n] }, sides],
    outputs: [sides],
    async run(_, [solution], [a, b]) {
      const { square, pivots } = triangle
        ? { square: checkFinite(name, Dense.from(a)), pivots: [] }
        : await factorAlone(name, a);
      if (pivots.includes(NO_PIVOT)) throw singular(name, pivots.indexOf(NO_PIVOT));
      if (triangle) checkDiagonal(name, ownDiagonalOf(square));
      const turned = Dense.from(transposeOf(b));
      swapColumns(turned, pivots);
      for (const one of triangles) solveTriangle(one, square.matrix, transposeOf(turned.matrix));
      turned.store(transposeOf(solution));
      turned.release();
      square.release();
    },
    runSpread: (call, [x], [a, b]) =>
      withCopy(call, a, async (factors) => {
        await checkAllFinite(call, name, factors);
        if (triangle) checkDiagonal(name, await diagonalOf(call, factors));
        const steps: Substitution = { triangles, pivots: triangle ? undefined : await factorise(call, name, factors) };
        await solveWith(call, factors, steps, x, b);
      }),
  };
}

/** A number near 1, and the power of two that scales it to the determinant. */
function determinantOf(diagonal: Float64Array, pivots: number[]): [...Complex, number] {
  let re = 1;
  let im = 0;
  let exponent = 0;
  for (const [i, pivot] of pivots.entries()) {
    const factor = new Dense(diagonal, 1, 1, 2, 2 * i);
    exponent += Math.log2(factor.normalise());
    const [x, y] = factor
      .scale(re, im)
      .scale(pivot === i ? 1 : -1)
      .data.subarray(2 * i);
    const size = Math.floor(Math.log2(Math.hypot(x, y)));
    re = x / 2 ** size;
    im = y / 2 ** size;
    exponent = exponent + size;
  }
  return [re, im, exponent];
}

/** Its output has that number and the exponent, both of the matrix's type. */
export function determinantRoutine(name: string, dtype: Dtype, n: number): Routine {
  const store = (output: Matrix, [re, im, exponent]: number[]): void => {
    const rows = new Rows(output);
    rows.set(0, 0, [re, im]);
    rows.set(1, 0, [exponent, 0]);
  };
  return {
    name,
    inputs: [{ dtype, shape: [n, n] }],
    outputs: [{ dtype, shape: [2] }],
    kernel: 'determinant',
    async run(_, [output], [a]) {
      const { square, pivots } = await factorAlone(name, a);
      store(output, pivots.includes(NO_PIVOT) ? [0, 0, 0] : determinantOf(ownDiagonalOf(square), pivots));
    },
    runSpread: (call, [output], [a]) =>
      withCopy(call, a, async (factors) => {
        await checkAllFinite(call, name, factors);
        const pivots = await factorise(call, name, factors).catch((error: unknown) => {
          if (!(error instanceof SingularError)) throw error;
        });
        const result = operand(replicatedLayout(call.team as Communicator, dtype, [2]), workspaceFor(call, 32));
        store(
          matrixIn(result.layout, result.memory, { rows: 0 }),
          pivots ? determinantOf(await diagonalOf(call, factors), pivots) : [0, 0, 0],
        );
        await move(call, output, result);
      }),
  };
}

/** What lies above the diagonal of its output means nothing. */
export function choleskyRoutine(dtype: Dtype, n: number): Routine {
  const square = { dtype, shape: [n, n] };
  return {
    name: 'cholesky',
    inputs: [square],
    outputs: [square],
    kernel: 'cholesky',
    run(_, [factor], [a]) {
      const copy = Dense.from(a);
      const failed = factorPositive(copy);
      if (failed >= 0) throw notPositive('cholesky', failed);
      copy.store(factor);
    },
    runSpread: (call, [factor], [a]) =>
      withCopy(call, a, async (copy, whole) => {
        await factorCholesky(call, 'cholesky', copy);
        await move(call, factor, whole);
      }),
  };
}
