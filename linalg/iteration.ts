// What the solvers of a·x = b share: their options, their scaling, and when they stop.
import type { GlobalArray } from '../pgas/global-array.js';
import { convertNode } from '../pgas/graph/maps.js';
import { type Node, sizeOf } from '../pgas/graph/node.js';
import { operate } from '../pgas/graph/operators.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import type { Operand } from '../pgas/operand-types.js';
import { nodeOf } from '../pgas/tensor.js';
import { checkInteger } from '../src/support/checks.js';
import { ArgumentError, ConvergenceError } from '../src/support/errors.js';
import { type LinearOperator, Vectors } from './vectors.js';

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

/** @internal One solve of a·x = b. */
export class Iteration extends Vectors {
  iterations = 0;
  /** b's norm, once it has been normalised. */
  private scale = 1;
  private readonly rtol: number;
  private readonly most: number;

  constructor(
    name: string,
    a: LinearOperator,
    b: Node,
    private readonly options: IterationOptions,
  ) {
    super(name, a, b, 'b');
    const { rtol = this.isSingle ? 1e-5 : 1e-8, maxIterations = 10 * sizeOf(b), preconditioner } = options;
    if (preconditioner !== undefined) this.checkOperator('the preconditioner', preconditioner);
    this.rtol = this.checkTolerance(rtol);
    this.most = checkInteger(`${name}: maxIterations`, maxIterations, 0);
  }

  /** Divides b by its unit, and gives that. */
  private async normalise(b: GlobalArray): Promise<number> {
    const unit = await this.unitOf(b.toNode());
    if (Number.isNaN(unit))
      throw new ArgumentError(`${this.name}: b holds NaN or an infinity. Find them with np.isfinite.`);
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
      const b = await this.array(this.like);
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
      this.freeAllBut(solution);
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
