// LU with partial pivoting on a block-cyclic matrix, and the substitutions that solve with it. A panel's swaps reach only
// the columns to its right, so a substitution makes them again panel by panel.
import type { Call } from '../src/comm/call.js';
import { copyMatrix } from '../src/device/access.js';
import { blockOf, type Matrix } from '../src/device/matrix.js';
import { SingularError } from '../src/support/errors.js';
import { times } from '../src/support/lists.js';
import { subtractProduct, type CyclicMatrix } from './cyclic-matrix.js';
import { solveTriangle, type Triangle } from './local-solvers.js';
import { factorPanel, NO_PIVOT } from './pivoting.js';
import { PanelCarrier, type Panel } from './panels.js';

/** Swaps the panel's rows in the columns of `x` from `column` on, solves them with its square, and returns them. */
async function solveTopRows(
  x: CyclicMatrix,
  column: number,
  panel: Panel,
  pivots: readonly number[],
  triangle: Triangle,
): Promise<Matrix> {
  const { first, end, square } = panel;
  const top = await x.swapRows(first, pivots, column);
  solveTriangle(triangle, square, top);
  copyMatrix(x.block([first, end], [column, x.layout.shape[1]]), top);
  return top;
}

/** Overwrites the matrix with L and U, and returns the row that each was swapped with. */
export async function factorise(call: Call, name: string, a: CyclicMatrix): Promise<number[]> {
  const [n] = a.layout.shape;
  const panels = new PanelCarrier(call, a);
  const pivots: number[] = [];
  let next = n > 0 ? await panels.factor(0, factorPanel) : undefined;
  while (next) {
    const panel = await next.arriving;
    const { first, end, rest: lower } = panel;
    if (panel.pivots.includes(NO_PIVOT))
      throw (panels.release(), singular(name, first + panel.pivots.indexOf(NO_PIVOT)));
    pivots.push(...panel.pivots);
    const upper = await solveTopRows(a, end, panel, panel.pivots, 'unit lower');

    // The next panel is updated first, so that it is factored and travels while the rest is.
    const further = Math.min(n, end + a.blockSize);
    const ahead = a.block([end, n], [end, further]);
    await subtractProduct(call, ahead, lower, blockOf(upper, 0, 0, upper.rows, ahead.columns));
    next = end < n ? await panels.factor(end, factorPanel) : undefined;
    await subtractProduct(call, a.block([end, n], [further, n]), lower, blockOf(upper, 0, ahead.columns));
    panels.store(panel);
  }
  panels.release();
  return pivots;
}

export const singular = (name: string, column: number): SingularError =>
  new SingularError(
    `${name}: the matrix is singular. Column ${column} is zero or a combination of those before it, so there is no unique solution.`,
    column,
  );

/** Brings a panel of the factors and the unknowns together. The unknowns' rows are dealt like those of the factors. */
export type Meeting = (first: number, side: 'below' | 'above') => Promise<{ panel: Panel; x: CyclicMatrix }>;

/** The triangles of a matrix to solve with in turn. A unit lower one is LU's, and has its pivots. */
export interface Substitution {
  triangles: Triangle[];
  pivots?: readonly number[];
}

/** Overwrites the right-hand sides with the solution. */
export async function substitute(
  call: Call,
  { layout, blockSize }: CyclicMatrix,
  { triangles, pivots }: Substitution,
  meet: Meeting,
): Promise<void> {
  const [n] = layout.shape;
  const firsts = times(Math.ceil(n / blockSize), (panel) => panel * blockSize);
  for (const triangle of triangles) {
    const isUpper = triangle === 'upper';
    for (const first of isUpper ? firsts.toReversed() : firsts) {
      const { panel, x } = await meet(first, isUpper ? 'above' : 'below');
      const swaps = times(panel.end - first, (i) => (pivots && !isUpper ? pivots[first + i] : first + i));
      const solved = await solveTopRows(x, 0, panel, swaps, triangle);
      await subtractProduct(
        call,
        x.block(isUpper ? [0, first] : [panel.end, n], [0, x.layout.shape[1]]),
        panel.rest,
        solved,
      );
    }
  }
}
