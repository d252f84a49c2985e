// What the iterative solvers share. Their vectors are arrays, and their steps are expressions.
import type { GlobalArray } from '../pgas/global-array.js';
import { evaluate } from '../pgas/graph/evaluate.js';
import { assignOwners, convertNode, literalNode, mapNode } from '../pgas/graph/maps.js';
import { type Node, scalarNode, sizeOf } from '../pgas/graph/node.js';
import { operate } from '../pgas/graph/operators.js';
import { followOwners } from '../pgas/graph/owners.js';
import { reducedNode } from '../pgas/graph/primitives.js';
import { promoteTypes } from '../pgas/graph/promotion.js';
import { rootOf } from '../pgas/graph/survey.js';
import { broadcastNode } from '../pgas/graph/views.js';
import { type Dtype, isComplex, isInteger, ITEMS } from '../pgas/layout/dtypes.js';
import type { Storage } from '../pgas/moves/storage.js';
import type { Operand } from '../pgas/operand-types.js';
import type { Section } from '../pgas/section.js';
import { nodeOf, resultOf, Tensor } from '../pgas/tensor.js';
import type { Communicator } from '../src/comm/communicator.js';
import { callTerm, infix } from '../src/compiler/loops/build.js';
import { checkInteger } from '../src/support/checks.js';
import { ArgumentError, ConvergenceError, DtypeError, ShapeError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { clamp } from '../src/support/integers.js';
import { sameList } from '../src/support/lists.js';
import { SparseMatrix } from './sparse/matrix.js';

/** A square matrix, or a function that multiplies by one. The function may take arrays of any shape, and must not change them. */
export type LinearOperator<D extends Dtype = Dtype> =
  SparseMatrix | Tensor | ((x: GlobalArray<D>) => Tensor | PromiseLike<Tensor>);

export interface IterationOptions<D extends Dtype = Dtype> {
  /** It stops once ‖b − a·x‖ ≤ rtol·‖b‖. By default 1e-8, or 1e-5 in single precision. */
  rtol?: number;
  /** By default ten times the unknowns. */
  maxIterations?: number;
  /** It multiplies by something near the inverse of a. */
  preconditioner?: LinearOperator<D>;
  /** By default zeros. */
  start?: Operand;
  /** Runs on every rank, after each iteration. */
  onProgress?: (progress: { iteration: number; residual: number }) => unknown;
  /** Gives what it has, in place of a `ConvergenceError`. */
  partial?: boolean;
}

export interface Iterated<D extends Dtype = Dtype> {
  solution: GlobalArray<D>;
  converged: boolean;
  iterations: number;
  /** ‖b − a·x‖ / ‖b‖, computed anew from the solution. */
  residual: number;
}

/** @internal */
export const ITERATION_KEYS = ['rtol', 'maxIterations', 'preconditioner', 'start', 'onProgress', 'partial'];

/** @internal The vectors of one solve, and what both methods do with them. */
export class Iteration {
  iterations = 0;
  readonly dtype: Dtype;
  /** b's norm, once it has been normalised. */
  private scale = 1;
  private readonly rtol: number;
  private readonly most: number;
  private readonly arrays: GlobalArray[] = [];

  constructor(
    private readonly name: string,
    private readonly a: LinearOperator,
    private readonly b: Node,
    private readonly options: IterationOptions,
  ) {
    for (const [what, operator] of [
      ['a', a],
      ['the preconditioner', options.preconditioner],
    ] as const)
      this.checkOperator(what, operator);
    const dtype = typeof a === 'function' ? b.dtype : promoteTypes(a.dtype, b.dtype);
    this.dtype = isInteger(dtype) ? 'float64' : dtype;
    const { rtol = ITEMS[this.dtype].element === 'f32' ? 1e-5 : 1e-8, maxIterations = 10 * sizeOf(b) } = options;
    if (typeof rtol !== 'number' || !(rtol >= 0))
      throw new ArgumentError(`${name}: rtol must be a number of 0 or more, not ${show(rtol)}.`);
    this.rtol = rtol;
    this.most = checkInteger(`${name}: maxIterations`, maxIterations, 0);
  }

  private checkOperator(what: string, operator?: LinearOperator): void {
    const { name, b } = this;
    if (b.shape.length === 0) throw new ShapeError(`${name}: b must be an array.`);
    if (typeof operator === 'function' || (operator === undefined && what !== 'a')) return;
    if (!(operator instanceof SparseMatrix || operator instanceof Tensor))
      throw new ArgumentError(
        `${name}: ${what} must be a matrix, dense or sparse, or a function, not ${show(operator)}.`,
      );
    if (b.shape.length === 1 && sameList(operator.shape, [b.shape[0], b.shape[0]])) return;
    throw new ShapeError(
      `${name}: ${what} is ${formatShape(operator.shape)} and b is ${formatShape(b.shape)}. Give a square matrix, and a vector of its side.`,
    );
  }

  /** A new array of b's shape, or a stack of them, where the products leave theirs. */
  async array(value: Node, count?: number): Promise<GlobalArray> {
    const { name, a, b, dtype } = this;
    const owners = a instanceof SparseMatrix ? a.rowLayout(dtype) : this.arrays.at(0)?.layout;
    const shape = count === undefined ? b.shape : [count, ...b.shape];
    const layout =
      owners && (count === undefined ? owners : followOwners(owners, shape, [undefined, ...b.shape.keys()]));
    const whole = broadcastNode(name, convertNode(name, value, dtype), shape);
    const node = layout ? assignOwners(whole, layout.ranks as Communicator, () => layout, layout.key) : whole;
    const [storage] = await evaluate(name, [rootOf(node)]);
    const array = resultOf(storage as Storage) as GlobalArray;
    this.arrays.push(array);
    return array;
  }

  zeros(count?: number): Promise<GlobalArray> {
    return this.array(literalNode(0, this.dtype), count);
  }

  /** Stores values, and gives some totals, in one evaluation. */
  async step(pairs: [Section, Node][], ...totals: Node[]): Promise<number[]> {
    const roots = pairs.map(([target, node]) => rootOf(convertNode(this.name, node, this.dtype), target));
    return (await evaluate(this.name, [...roots, ...totals.map((node) => rootOf(node))])).slice(
      pairs.length,
    ) as number[];
  }

  /** In a list, since an expression that a promise resolves to would be evaluated. */
  async apply(operator: LinearOperator | undefined, x: GlobalArray): Promise<[Node]> {
    const { name } = this;
    if (operator === undefined) return [x.toNode()];
    if (operator instanceof SparseMatrix) return [operator.times(name, x.toNode())];
    if (typeof operator !== 'function')
      return [reducedNode(name, 'sum', operate('multiply', operator.toNode(), x.toNode()), [1])];
    const result = operator(x);
    const node = nodeOf(name, result instanceof Tensor ? result : await result);
    if (isComplex(node.dtype) && !isComplex(x.dtype))
      throw new DtypeError(
        `${name}: the function gives ${node.dtype} for ${x.dtype}. Give b a complex type, with np.astype.`,
      );
    if (sameList(node.shape, x.shape)) return [node];
    throw new ShapeError(
      `${name}: the function gives ${formatShape(node.shape)} for an array of ${formatShape(x.shape)}. Keep the shape.`,
    );
  }

  private widened(x: Node): Node {
    return convertNode(this.name, x, promoteTypes(this.dtype, 'float64'));
  }

  /** Re Σ conj(x)·y, in double precision. */
  inner(x: Node, y: Node): Node {
    const terms = mapNode(
      'inner',
      'float64',
      [x, y].map((one) => this.widened(one)),
      ([u, v]) => (isComplex(this.dtype) ? callTerm('re', infix(callTerm('conj', u), '*', v)) : infix(u, '*', v)),
      1,
    );
    return reducedNode(this.name, 'sum', terms, [...x.shape.keys()]);
  }

  private scaled(factor: number, x: Node): Node {
    return operate('multiply', scalarNode(factor, 'float64', true), x);
  }

  /** x + factor·y */
  plus(x: Node, factor: number, y: Node): Node {
    return operate('add', x, this.scaled(factor, y));
  }

  /** Divides b by a power of two near its greatest element, so that no square overflows or vanishes. It gives that power. */
  private async normalise(b: GlobalArray): Promise<number> {
    const sizes = mapNode('abs', 'float64', [this.widened(b.toNode())], ([value]) => callTerm('abs', value), 1);
    const [largest] = b.size ? await this.step([], reducedNode(this.name, 'max', sizes, [...b.shape.keys()])) : [0];
    if (!Number.isFinite(largest))
      throw new ArgumentError(`${this.name}: b holds NaN or an infinity. Find them with np.isfinite.`);
    const most = ITEMS[this.dtype].element === 'f32' ? 126 : 1022;
    const unit = largest ? 2 ** clamp(Math.floor(Math.log2(largest)), -most, most) : 1;
    const normal = this.scaled(1 / unit, b.toNode());
    this.scale = Math.sqrt((await this.step([[b, normal]], this.inner(normal, normal)))[0]);
    return unit;
  }

  /**
   * Stores the residual, and gives its norm, or NaN unless x is finite. It first loses of x what scaling it by `unit` will, so
   * that the norm is that of the solution which the caller gets.
   */
  private async measure(x: GlobalArray, b: GlobalArray, r: GlobalArray, unit: number): Promise<number> {
    const kept = this.scaled(1 / unit, this.scaled(unit, x.toNode()));
    const [nanOrZero] = await this.step([[x, kept]], this.inner(kept, this.scaled(0, kept)));
    const rest = operate('subtract', b.toNode(), ...(await this.apply(this.a, x)));
    const [squares] = await this.step([[r, rest]], this.inner(rest, rest));
    return Math.sqrt(squares + nanOrZero);
  }

  isDone(norm: number): boolean {
    return !(norm > this.rtol * this.scale) || this.iterations >= this.most;
  }

  async count(norm: number): Promise<void> {
    this.iterations++;
    await this.options.onProgress?.({ iteration: this.iterations, residual: norm / this.scale });
  }

  /**
   * `cycle` improves x from its residual r, until that seems small enough or it must start again. The true residual then decides.
   * It stops early if a cycle gains nothing, and then gives what it had before that cycle.
   */
  async run(
    prepare: () => Promise<(x: GlobalArray, r: GlobalArray, norm: number) => Promise<void>>,
  ): Promise<Iterated> {
    const { name, options } = this;
    let solution: GlobalArray | undefined;
    try {
      const b = await this.array(this.b);
      const r = await this.zeros();
      const cycle = await prepare();
      const unit = await this.normalise(b);
      const x = await (options.start === undefined || this.scale === 0
        ? this.zeros()
        : this.array(this.scaled(1 / unit, convertNode(name, nodeOf(name, options.start), this.dtype))));
      const before = await this.zeros();
      let norm = await this.measure(x, b, r, unit);
      for (let last = Infinity; norm < last && !this.isDone(norm);) {
        last = norm;
        await this.step([[before, x.toNode()]]);
        await cycle(x, r, last);
        norm = await this.measure(x, b, r, unit);
        if (norm < last) continue;
        await this.step([[x, before.toNode()]]);
        norm = last;
      }
      await this.step([[x, this.scaled(unit, x.toNode())]]);
      solution = this.checked(x, norm);
      return this.resultOf(x, norm);
    } finally {
      for (const array of this.arrays) if (array !== solution) array.free();
    }
  }

  private resultOf(solution: GlobalArray, norm: number): Iterated {
    return {
      solution,
      converged: norm <= this.rtol * this.scale,
      iterations: this.iterations,
      residual: norm && norm / this.scale,
    };
  }

  private checked(x: GlobalArray, norm: number): GlobalArray {
    const { name, options, rtol } = this;
    const { converged, iterations, residual } = this.resultOf(x, norm);
    if (converged || options.partial) return x;
    const advice = !Number.isFinite(residual)
      ? 'The matrix or the start is not finite'
      : iterations >= this.most
        ? 'Raise maxIterations, or give a preconditioner'
        : `It gains no more: rtol may be below what rounding allows, the solution too large or small for ${this.dtype}${name === 'cg' ? ', or the matrix not Hermitian and definite' : ', or restart too low'}`;
    throw new ConvergenceError(
      `${name}: the residual is ${residual.toPrecision(3)} after ${iterations} iterations, and rtol is ${rtol}. ${advice}. { partial: true } gives the result so far.`,
    );
  }
}
