// The functions of np.linalg that factor a matrix. Each takes a stack of matrices too, in the last two axes, except `lstsq`.
import { notFinite } from '../linalg/dense/spectra.js';
import type { Triangle } from '../linalg/local-solvers.js';
import { matmulNode } from '../linalg/matmul-node.js';
import {
  eigenRoutine,
  leastSquaresRoutine,
  type Matrices,
  pseudoInverseRoutine,
  qrRoutine,
  singularValuesRoutine,
  svdRoutine,
} from '../linalg/orthogonal-routines.js';
import { routineNode, routineResults } from '../linalg/routine.js';
import { choleskyRoutine, determinantRoutine, solveRoutine } from '../linalg/square-routines.js';
import type { MeanType } from '../pgas/array-types.js';
import type { GlobalArray } from '../pgas/global-array.js';
import { evaluate } from '../pgas/graph/evaluate.js';
import { assignOwners, broadcastShape, convertNode, literalNode } from '../pgas/graph/maps.js';
import { allAxesOf, checkDimensions, type Node } from '../pgas/graph/node.js';
import { comparisonNode, conjugateNode, operate, whereNode } from '../pgas/graph/operators.js';
import { reducedNode } from '../pgas/graph/primitives.js';
import { resultTypeOf } from '../pgas/graph/promotion.js';
import { rootOf } from '../pgas/graph/survey.js';
import { broadcastNode, indicesAlongAxis, insertAxes, movedNode, reshapedNode, stretch } from '../pgas/graph/views.js';
import { type Dtype, isComplex, isInteger, ITEMS, realOf, type Value } from '../pgas/layout/dtypes.js';
import type { Common, Operand, RealPart, TypeOf } from '../pgas/operand-types.js';
import { type Expression, expressionOf, nodeOf, resultOf } from '../pgas/tensor.js';
import { callTerm, infix, select } from '../src/compiler/loops/build.js';
import { checkChoice } from '../src/support/checks.js';
import { ArgumentError, ShapeError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { defineExpression, defineFunction, flag, formulaNode, fullNode } from './define.js';
import { entryAt } from './manipulation.js';

type Floating<X> = MeanType<TypeOf<X>>;
type Real<X> = RealPart<Floating<X>>;
type Solving<Options = never> = <A extends Operand, B extends Operand>(
  a: A,
  b: B,
  ...options: [Options] extends [never] ? [] : [options?: Options]
) => Expression<MeanType<Common<A, B>>>;

export interface ToleranceOptions {
  /** Singular values up to this share of the greatest count as 0. By default that is what rounding could make of 0. */
  rtol?: Operand;
}

const floatingOf = (nodes: Node[]): Dtype => (isInteger(resultTypeOf(nodes)) ? 'float64' : resultTypeOf(nodes));
const evaluationOf = <T>(node: Node): PromiseLike<T> => expressionOf(node);
const matrixTransposeOf = (x: Node): Node => movedNode(x, x.shape.length - 1, x.shape.length - 2);
const adjoint = (x: Node): Node => conjugateNode(matrixTransposeOf(x));

/** Integers become float64. */
function matricesOf(call: string, given: Node, dtype = floatingOf([given])): [Node, Matrices] {
  checkDimensions(call, given, 2);
  const [rows, columns] = given.shape.slice(-2);
  return [convertNode(call, given, dtype), { dtype, rows, columns }];
}

function squaresOf(call: string, given: Node, dtype?: Dtype): [Node, Matrices] {
  const [x, a] = matricesOf(call, given, dtype);
  if (a.rows === a.columns) return [x, a];
  throw new ShapeError(`${call}: ${formatShape(x.shape)} is not square in its last two axes.`);
}

/** How the row compares with the column, for each element. */
function comparing(call: Parameters<typeof comparisonNode>[0], shape: readonly number[]): Node {
  return comparisonNode(call, indicesAlongAxis(shape, shape.length - 2), indicesAlongAxis(shape, shape.length - 1));
}

const triangleOf = (x: Node, isUpper: boolean): Node =>
  whereNode(comparing(isUpper ? 'lessEqual' : 'greaterEqual', x.shape), x, literalNode(0, x.dtype));

export const identityLike = (call: string, x: Node): Node =>
  broadcastNode(call, convertNode(call, comparing('equal', x.shape), x.dtype), x.shape);

function checkSides(call: string, a: Node, b: Node, rows: number): void {
  checkDimensions(call, b, 1);
  if (b.shape.at(b.shape.length > 1 ? -2 : 0) === rows) return;
  throw new ShapeError(
    `${call}: a is ${formatShape(a.shape)}, but b is ${formatShape(b.shape)}. Give b one row for each of a.`,
  );
}

function solutionNode(call: string, left: Node, right: Node, triangle?: Triangle): Node {
  const [a, { dtype, rows }] = squaresOf(call, left, floatingOf([left, right]));
  checkSides(call, a, right, rows);
  const isVector = right.shape.length === 1;
  const b = convertNode(call, isVector ? insertAxes(right, [1]) : right, dtype);
  const batch = broadcastShape(call, [a.shape.slice(0, -2), b.shape.slice(0, -2)]);
  const operands = [triangle ? triangleOf(a, triangle === 'upper') : a, b].map((x) =>
    broadcastNode(call, x, [...batch, ...x.shape.slice(-2)]),
  );
  const x = routineNode(solveRoutine(call, dtype, b.shape.slice(-2), triangle), operands);
  return isVector ? reshapedNode(x, [...batch, rows]) : x;
}

/** The x with a·x = b. A b of one axis is a vector, and any other a stack of matrices. */
export const solve: Solving = defineExpression('solve', [2, 0], [], (a: Node, b: Node) => solutionNode('solve', a, b));

/** The same with only the lower triangle of a, or the upper one. */
export const solveTriangular: Solving<{ upper?: boolean }> = defineExpression(
  'solveTriangular',
  [2, 0],
  ['upper'],
  (a: Node, b: Node, { upper }: { upper?: boolean }) =>
    solutionNode('solveTriangular', a, b, flag('solveTriangular', 'upper', upper) ? 'upper' : 'lower'),
);

export const inverseOf = (call: string, x: Node): Node =>
  solutionNode(call, x, identityLike(call, squaresOf(call, x)[0]));

export const inv: <X extends Operand>(x: X) => Expression<Floating<X>> = defineExpression(
  'inv',
  [1, 0],
  [],
  (x: Node) => inverseOf('inv', x),
);

/** The L with L·Lᴴ = x, from the lower triangle of x. With `upper` it is Lᴴ, from the upper one. */
export const cholesky: <X extends Operand>(x: X, options?: { upper?: boolean }) => Expression<Floating<X>> =
  defineExpression('cholesky', [1, 0], ['upper'], (given: Node, { upper }: { upper?: boolean }) => {
    const [x, { dtype, rows }] = squaresOf('cholesky', given);
    const turned = flag('cholesky', 'upper', upper) ? matrixTransposeOf : (same: Node) => same;
    return turned(triangleOf(routineNode(choleskyRoutine(dtype, rows), [turned(x)]), false));
  });

/** A number near 1, and a power of two. */
function determinantOf(call: string, given: Node): [Node, Node] {
  const [x, { dtype, rows }] = squaresOf(call, given);
  const both = routineNode(determinantRoutine(call, dtype, rows), [x]);
  const [near, exponent] = [0, 1].map((i) => entryAt(both, both.shape.length - 1, i));
  return [near, isComplex(dtype) ? formulaNode('real', realOf(dtype), [exponent], (z) => callTerm('re', z)) : exponent];
}

/** A singular matrix gives infinities, in place of an error. */
export function inverseOrInfinite(call: string, given: Node): Node {
  const [x] = squaresOf(call, given);
  const [near] = determinantOf(call, x);
  const isSingular = insertAxes(comparisonNode('equal', near, literalNode(0, near.dtype)), allAxesOf(x).slice(-2));
  const inverse = inverseOf(call, whereNode(isSingular, identityLike(call, x), x));
  return whereNode(isSingular, literalNode(Infinity, x.dtype), inverse);
}

/** Its type is that for one matrix. */
export const det: <X extends Operand>(x: X) => Expression<Floating<X>, true> = defineExpression(
  'det',
  [1, 0],
  [],
  (x: Node) => {
    const [near, exponent] = determinantOf('det', x);
    return formulaNode('scale', near.dtype, [near, exponent], (value, power) =>
      infix(value, '*', callTerm('pow', 2, power)),
    );
  },
);

/** Its type is that for one matrix. */
export const slogdet: <X extends Operand>(x: X) => Promise<{ sign: Value<Floating<X>>; logabsdet: number }> =
  defineFunction('slogdet', 1, [], async (x: Operand) => {
    const [near, exponent] = determinantOf('slogdet', nodeOf('slogdet', x));
    const roots = [
      formulaNode('sign', near.dtype, [near], (z) => infix(z, '/', callTerm('max', callTerm('abs', z), 0.5))),
      formulaNode('logabsdet', exponent.dtype, [near, exponent], (z, power) =>
        infix(callTerm('log', callTerm('abs', z)), '+', infix(power, '*', Math.LN2)),
      ),
    ];
    const [sign, logabsdet] = (
      await evaluate(
        'slogdet',
        roots.map((node) => rootOf(node)),
      )
    ).map(resultOf);
    return { sign, logabsdet };
  });

async function qrOf(given: Node, isComplete: boolean): Promise<unknown[]> {
  const [x, a] = matricesOf('qr', given);
  if (a.rows >= a.columns) return routineResults(qrRoutine(a, isComplete), [x]);
  const [q, square] = (await qrOf(stretch(x, x.shape.length - 1, 0, a.rows), false)) as GlobalArray[];
  square.free();
  const r = await evaluationOf<GlobalArray>(triangleOf(matmulNode('qr', adjoint(q.toNode()), x), true));
  if (await evaluationOf<boolean>(hasAnyInfinite(r.toNode()))) throw (q.free(), r.free(), notFinite('qr'));
  return [q, r];
}

const hasAnyInfinite = (x: Node): Node =>
  comparisonNode(
    'greater',
    reducedNode(
      'qr',
      'sum',
      formulaNode('infinite', 'float64', [x], (z) => select(callTerm('isFinite', z), 0, 1)),
      [...x.shape.keys()],
    ),
    literalNode(0, 'float64'),
  );

export const qr: <X extends Operand>(
  x: X,
  options?: { mode?: 'reduced' | 'complete' },
) => Promise<Record<'Q' | 'R', GlobalArray<Floating<X>>>> = defineFunction(
  'qr',
  1,
  ['mode'],
  async (x: Operand, { mode = 'reduced' }: { mode?: string }) => {
    const [Q, R] = await qrOf(
      nodeOf('qr', x),
      checkChoice('qr: the mode', mode, ['reduced', 'complete']) === 'complete',
    );
    return { Q, R };
  },
);

/** x = U·diag(S)·Vh, with S in falling order. Pass `{ fullMatrices: false }` for a long matrix, since U and Vh are otherwise square. */
export const svd: <X extends Operand>(
  x: X,
  options?: { fullMatrices?: boolean },
) => Promise<Record<'U' | 'Vh', GlobalArray<Floating<X>>> & { S: GlobalArray<Real<X>> }> = defineFunction(
  'svd',
  1,
  ['fullMatrices'],
  async (given: Operand, { fullMatrices = true }: { fullMatrices?: boolean }) => {
    const [x, a] = matricesOf('svd', nodeOf('svd', given));
    const [S, U, Vh] = await routineResults(svdRoutine(a, flag('svd', 'fullMatrices', fullMatrices)), [x]);
    return { U, S, Vh };
  },
);

export function singularValuesNode(call: string, given: Node): Node {
  const [x, a] = matricesOf(call, given);
  return routineNode(singularValuesRoutine(call, a), [x]);
}

export const svdvals: <X extends Operand>(x: X) => Expression<Real<X>> = defineExpression(
  'svdvals',
  [1, 0],
  [],
  (x: Node) => singularValuesNode('svdvals', x),
);

/** Of a Hermitian matrix, of which it reads the lower triangle. The eigenvalues rise, and each has a column. */
export const eigh: <X extends Operand>(
  x: X,
) => Promise<{ eigenvalues: GlobalArray<Real<X>>; eigenvectors: GlobalArray<Floating<X>> }> = defineFunction(
  'eigh',
  1,
  [],
  async (given: Operand) => {
    const [x, a] = squaresOf('eigh', nodeOf('eigh', given));
    const [eigenvalues, eigenvectors] = await routineResults(eigenRoutine('eigh', a, true), [x]);
    return { eigenvalues, eigenvectors };
  },
);

export const eigvalsh: <X extends Operand>(x: X) => Expression<Real<X>> = defineExpression(
  'eigvalsh',
  [1, 0],
  [],
  (given: Node) => {
    const [x, a] = squaresOf('eigvalsh', given);
    return routineNode(eigenRoutine('eigvalsh', a, false), [x]);
  },
);

const epsilonOf = (dtype: Dtype): number => 2 ** (ITEMS[dtype].element === 'f32' ? -23 : -52);

/** NumPy's, for `matrixRank`. */
const rankTolerance = ({ dtype, rows, columns }: Matrices): number => Math.max(rows, columns) * epsilonOf(dtype);

/** What the rounding of the elements, and that of the factorization in double precision, can add. More rows add nothing. */
function solvingTolerance({ dtype, rows, columns }: Matrices): number {
  const side = Math.min(rows, columns);
  return Math.sqrt(side) * epsilonOf(dtype) + (64 + side) * Number.EPSILON;
}

/** With an axis of extent 1 after those of the stack. */
function toleranceFor(call: string, x: Node, rtol: Operand): Node {
  if (typeof rtol === 'number' && !(rtol >= 0))
    throw new ArgumentError(`${call}: rtol must be 0 or more, not ${show(rtol)}.`);
  const batch = x.shape.slice(0, -2);
  return insertAxes(broadcastNode(call, convertNode(call, nodeOf(call, rtol), 'float64'), batch), [batch.length]);
}

function pseudoInverseOf(call: string, given: Node, rtol?: Operand): Node {
  const [x, a] = matricesOf(call, given);
  return routineNode(pseudoInverseRoutine(call, a), [x, toleranceFor(call, x, rtol ?? solvingTolerance(a))]);
}

export const pinv: <X extends Operand>(x: X, options?: ToleranceOptions) => Expression<Floating<X>> = defineExpression(
  'pinv',
  [1, 0],
  ['rtol'],
  (x: Node, { rtol }: ToleranceOptions) => pseudoInverseOf('pinv', x, rtol),
);

function rankOf(call: string, given: Node, rtol?: Operand): Node {
  const [x, a] = matricesOf(call, given);
  const values = singularValuesNode(call, x);
  const last = x.shape.length - 2;
  const least = operate(
    'multiply',
    stretch(values, last, 0, Math.min(1, values.shape[last])),
    toleranceFor(call, x, rtol ?? rankTolerance(a)),
  );
  return reducedNode(call, 'sum', convertNode(call, comparisonNode('greater', values, least), 'int64'), [last]);
}

/** Its type is that for one matrix. */
export const matrixRank: (x: Operand, options?: ToleranceOptions) => Expression<'int64', true> = defineExpression(
  'matrixRank',
  [1, 0],
  ['rtol'],
  (x: Node, { rtol }: ToleranceOptions) => rankOf('matrixRank', x, rtol),
);

export interface LeastSquares<D extends Dtype> {
  solution: GlobalArray<D>;
  /** The squared norm of each column of b − a·x. As in NumPy, it is empty unless a is tall and of full rank. */
  residuals: GlobalArray<RealPart<D>>;
  rank: number;
}

async function leastSquaresOf(left: Node, right: Node, given?: number): Promise<LeastSquares<Dtype>> {
  checkDimensions('lstsq', left, 2, 2);
  const [x, a] = matricesOf('lstsq', left, floatingOf([left, right]));
  checkSides('lstsq', x, right, a.rows);
  checkDimensions('lstsq', right, 1, 2);
  const b = convertNode('lstsq', right, a.dtype);
  const rtol = given ?? solvingTolerance(a);
  if (typeof rtol !== 'number' || !(rtol >= 0))
    throw new ArgumentError(`lstsq: rtol must be a number of 0 or more, not ${show(rtol)}.`);
  const none = (like: GlobalArray): PromiseLike<GlobalArray> =>
    evaluationOf(assignOwners(fullNode([0], 0, realOf(a.dtype)), like.team));
  if (a.rows < a.columns) {
    const roots = [matmulNode('lstsq', pseudoInverseOf('lstsq', x, rtol), b), rankOf('lstsq', x, rtol)].map((node) =>
      rootOf(node),
    );
    const [solution, rank] = (await evaluate('lstsq', roots)).map(resultOf) as [GlobalArray, bigint];
    return { solution, residuals: await none(solution), rank: Number(rank) } as LeastSquares<Dtype>;
  }
  const routine = leastSquaresRoutine(a, b.shape[1] ?? 1, rtol);
  const [columns, residuals, rank] = (await routineResults(routine, [
    x,
    b.shape.length > 1 ? b : insertAxes(b, [1]),
  ])) as [GlobalArray, GlobalArray, number];
  const solution =
    b.shape.length > 1 ? columns : await evaluationOf<GlobalArray>(reshapedNode(columns.toNode(), [a.columns]));
  const areKnown = rank === a.columns && a.rows > a.columns;
  if (solution !== columns) columns.free();
  if (!areKnown) residuals.free();
  return { solution, residuals: areKnown ? residuals : await none(solution), rank } as LeastSquares<Dtype>;
}

/** The shortest x that makes b − a·x least, for a vector or a matrix b. */
export const lstsq: <A extends Operand, B extends Operand>(
  a: A,
  b: B,
  options?: { rtol?: number },
) => Promise<LeastSquares<MeanType<Common<A, B>>>> = defineFunction(
  'lstsq',
  2,
  ['rtol'],
  async (a: Operand, b: Operand, { rtol }: { rtol?: number }) =>
    await leastSquaresOf(nodeOf('lstsq', a), nodeOf('lstsq', b), rtol),
);
