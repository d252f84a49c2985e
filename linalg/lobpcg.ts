// The lowest eigenpairs of a Hermitian operator, by Knyazev's LOBPCG. Each iteration takes the best vectors in the span of the
// current ones, their last changes, and their preconditioned residuals. The preconditioner is a Chebyshev polynomial of the operator,
// so most of the work is products, with no sums over the ranks. A block of vectors finds each copy of a repeated eigenvalue.
import type { GlobalArray } from '../pgas/global-array.js';
import { evaluate } from '../pgas/graph/evaluate.js';
import { assignOwners, convertNode, literalNode } from '../pgas/graph/maps.js';
import { makeNode, type Node, sizeOf } from '../pgas/graph/node.js';
import { conjugateNode, operate } from '../pgas/graph/operators.js';
import { promoteTypes } from '../pgas/graph/promotion.js';
import { rootOf } from '../pgas/graph/survey.js';
import { permutedNode, reshapedNode } from '../pgas/graph/views.js';
import { realOf } from '../pgas/layout/dtypes.js';
import type { Layout } from '../pgas/layout/layout.js';
import { replicatedLayout } from '../pgas/layout/templates.js';
import type { Storage } from '../pgas/moves/storage.js';
import type { Section } from '../pgas/section.js';
import { resultOf } from '../pgas/tensor.js';
import type { Communicator } from '../src/comm/communicator.js';
import { ArgumentError, ConvergenceError } from '../src/support/errors.js';
import { clamp } from '../src/support/integers.js';
import { Dense } from './dense/dense.js';
import { checkFinite, eigenpairsOf, notFinite, reduceHermitian } from './dense/spectra.js';
import { matmulNode } from './matmul-node.js';
import { type LinearOperator, Vectors } from './vectors.js';

export interface Goal {
  count: number;
  /** With −1 it finds the highest. */
  sign: 1 | -1;
  rtol?: number;
  maxIterations: number;
  onProgress?: (progress: { iteration: number; residual: number }) => unknown;
}

const LANCZOS_STEPS = 24;
const MAX_DEGREE = 100;
/** The polynomial may favour one wanted vector over another by this much. More would cost the other its digits. */
const MAX_GAIN = { single: 1e2, double: 1e6 };

function eigenpairsOfSmall(matrix: Dense): { values: Float64Array; vectors: Dense } {
  return eigenpairsOf(reduceHermitian('eigsh', matrix), 0, matrix.rows);
}

/** The combinations that make vectors orthonormal, from their inner products. Directions whose square is under `least` are left out. */
function orthonormalising(products: Dense, least: number): Dense {
  const { values, vectors } = eigenpairsOfSmall(products);
  const kept = [...values.keys()].filter((j) => values[j] > least);
  for (const j of kept) vectors.column(j).scale(1 / Math.sqrt(values[j]));
  return vectors.pick(kept);
}

export class Lobpcg extends Vectors {
  private readonly rtol: number;
  /** Some more than are wanted, so that the last of those has a gap beyond it. */
  private readonly width: number;
  /** The square of a length that is mostly rounding. */
  private readonly negligible = this.isSingle ? 1e-5 : 1e-12;
  /** The operator is a times this, which brings its norm near 1. */
  private factor = 1;
  /** Estimates of the ends of the operator's spectrum. */
  private lowest = Infinity;
  private highest = -Infinity;
  /** Orthonormal: the current vectors, then their last changes, then the corrections. */
  private basis!: GlobalArray;
  /** The operator times each of them, or else room to spare. */
  private images!: GlobalArray;
  private spare: GlobalArray[] = [];

  constructor(
    a: LinearOperator,
    start: Node,
    private readonly goal: Goal,
  ) {
    super('eigsh', a, start, 'start');
    this.rtol = this.checkTolerance(goal.rtol ?? (this.isSingle ? 1e-5 : 1e-10));
    this.width = Math.min(sizeOf(start), goal.count + Math.max(4, Math.ceil(goal.count / 4)));
  }

  private async image(x: GlobalArray): Promise<[Node]> {
    return [this.scaled(this.factor, ...(await this.apply(this.a, x)))];
  }

  /** Some vectors of a stack, as the rows of a matrix. */
  private rowsOf(stack: GlobalArray, first: number, end: number): Node {
    return reshapedNode(stack.slice([first, end]).toNode(), [end - first, sizeOf(this.like)]);
  }

  private innerProducts(left: Node, right: Node): Promise<Dense> {
    return this.fetch(matmulNode('eigsh', conjugateNode(left), permutedNode(right, [1, 0])));
  }

  /** A stack with one combination of the rows for each column of `factors`. */
  private combine(rows: Node, factors: Dense): Node {
    const data = new Float64Array(factors.length * factors.columns);
    new Dense(data, factors.rows, factors.columns, factors.parts).set(factors);
    const wide = promoteTypes(this.dtype, 'float64');
    const matrix = makeNode('constant', wide, [factors.columns, factors.rows], [], { kind: 'constant', data });
    const combined = matmulNode('eigsh', convertNode('eigsh', matrix, this.dtype), rows);
    return reshapedNode(combined, [factors.columns, ...this.like.shape]);
  }

  /** Stores x at length 1, or as zeros, and gives the length that it had. */
  private async storeUnit(target: Section, x: GlobalArray): Promise<number> {
    const length = Math.sqrt((await this.step([], this.inner(x.toNode(), x.toNode())))[0]);
    await this.step([[target, this.scaled(length > 0 ? 1 / length : 0, x.toNode())]]);
    return length;
  }

  /** By some steps of Lanczos's method, whose last vector's length bounds how far its estimates fall short. */
  private async estimateEnds(): Promise<void> {
    let [previous, current, next] = this.spare;
    await current.random({ seed: 0, distribution: 'normal' });
    await this.storeUnit(current, current);
    this.factor = this.goal.sign / (await this.unitOf(...(await this.apply(this.a, current))));
    if (Number.isNaN(this.factor)) throw notFinite('eigsh');
    const tridiagonal = Dense.zeros(LANCZOS_STEPS + 1, LANCZOS_STEPS + 1, 1);
    let steps = 0;
    let length = 0;
    do {
      const rest = this.plus(...(await this.image(current)), -length, previous.toNode());
      const [diagonal] = await this.step([[next, rest]], this.inner(current.toNode(), rest));
      await this.step([[next, this.plus(next.toNode(), -diagonal, current.toNode())]]);
      length = await this.storeUnit(next, next);
      tridiagonal.data.set([diagonal, length], tridiagonal.place(steps, steps));
      [previous, current, next] = [current, next, previous];
    } while (++steps < LANCZOS_STEPS && length > 0);
    const { values, vectors } = eigenpairsOfSmall(tridiagonal.block(0, 0, steps, steps).copy());
    const shortfall = Math.abs(length * vectors.data[vectors.place(steps - 1, steps - 1)]);
    this.lowest = values[0];
    this.highest = values[steps - 1] + shortfall + 0.01 * (values[steps - 1] - values[0]);
  }

  /** Makes the basis from `first` to `end` orthonormal, and orthogonal to what lies before. It gives where the basis then ends. */
  private async orthonormalise(first: number, end: number): Promise<number> {
    const { basis } = this;
    for (let pass = 0; pass < 2 && end > first; pass++) {
      const fresh = basis.slice([first, end]);
      if (first > 0) {
        const settled = this.rowsOf(basis, 0, first);
        const shares = await this.innerProducts(settled, this.rowsOf(basis, first, end));
        await this.step([[fresh, operate('subtract', fresh.toNode(), this.combine(settled, shares))]]);
      }
      const rows = this.rowsOf(basis, first, end);
      const factors = orthonormalising(await this.innerProducts(rows, rows), pass ? 0.01 : this.negligible);
      end = first + factors.columns;
      if (end > first) await this.step([[basis.slice([first, end]), this.combine(rows, factors)]]);
    }
    return end;
  }

  /** The operator within the span of so many of the basis. */
  private async project(size: number): Promise<Dense> {
    const { basis, images } = this;
    const [x] = this.spare;
    for (let j = 0; j < size; j++) {
      await this.step([[x, basis.slice(j).toNode()]]);
      await this.step([[images.slice(j), ...(await this.image(x))]]);
    }
    const projected = checkFinite(
      'eigsh',
      await this.innerProducts(this.rowsOf(basis, 0, size), this.rowsOf(images, 0, size)),
    );
    const skew = projected.adjoint().addProduct(projected, Dense.identity(size, size, projected.parts), -1);
    if (skew.largest <= Math.sqrt(this.negligible) * this.norm) return projected;
    throw new ArgumentError('eigsh: a is not symmetric, or Hermitian. Give both of its triangles.');
  }

  private get norm(): number {
    return Math.max(Math.abs(this.lowest), Math.abs(this.highest));
  }

  /** Rayleigh and Ritz's step. The basis then has the best vectors, and their changes up to `end`. */
  private async takeBest(size: number): Promise<{ values: Float64Array; end: number }> {
    const { width } = this;
    const { values, vectors } = eigenpairsOfSmall(await this.project(size));
    this.lowest = Math.min(this.lowest, values[0]);
    if (values[size - 1] > this.highest) this.highest = values[size - 1] + 0.01 * (values[size - 1] - this.lowest);
    // The part of the old vectors that the new ones lack spans the changes (Duersch, Shao, Yang and Gu).
    const others = vectors.block(0, width, size, size - width);
    const changes = size > width ? others.times(spanOf(others.block(0, 0, width).adjoint())) : others;
    const end = width + changes.columns;
    const factors = vectors.like(size, end);
    factors.block(0, 0, size, width).set(vectors.block(0, 0, size, width));
    if (end > width) factors.block(0, width, size, end - width).set(changes);
    await this.step([[this.images.slice([0, end]), this.combine(this.rowsOf(this.basis, 0, size), factors)]]);
    [this.basis, this.images] = [this.images, this.basis];
    return { values: values.subarray(0, width), end };
  }

  /** Stores each current vector's residual among the images, and gives their lengths. */
  private async residualsOf(values: Float64Array): Promise<number[]> {
    const [x] = this.spare;
    const lengths: number[] = [];
    for (const [j, value] of values.entries()) {
      await this.step([[x, this.basis.slice(j).toNode()]]);
      const residual = this.plus(...(await this.image(x)), -value, x.toNode());
      lengths.push(Math.sqrt((await this.step([[this.images.slice(j), residual]], this.inner(residual, residual)))[0]));
    }
    return lengths;
  }

  /**
   * Stores what a Chebyshev polynomial that is small beyond the block would add to a vector, from its residual. The degree is one
   * that may bring the residual down by `wanted`.
   */
  private async correct(target: Section, residual: Node, value: number, last: number, wanted: number): Promise<void> {
    const { lowest, highest } = this;
    const stretch = (point: number, edge: number): number => (highest + edge - 2 * point) / (highest - edge);
    const growthAt = (point: number): number => Math.acosh(Math.max(1, stretch(point, last)));
    const byGain = Math.log(MAX_GAIN[this.isSingle ? 'single' : 'double']) / growthAt(lowest);
    const byNeed = Math.log(4 * wanted) / growthAt(value);
    const degree = highest > last ? Math.ceil(clamp(Math.min(byGain, byNeed), 1, MAX_DEGREE)) : 1;
    // Even the block's last vector then gains, so a cluster that is wider than the block converges too.
    const edge = last + (highest - last) / (2 * degree ** 2);
    const radius = (highest - edge) / 2;
    const centre = (highest + edge) / 2;
    const point = stretch(value, edge);
    let [previous, current] = this.spare;
    await this.step([
      [previous, literalNode(0, this.dtype)],
      [current, residual],
    ]);
    for (let step = 1, ratio = 1 / point; step < degree; step++) {
      const next = 1 / (2 * point - ratio);
      const shifted = this.plus(this.scaled(centre, current.toNode()), -1, ...(await this.image(current)));
      const forced = this.plus(this.scaled((2 * next) / radius, shifted), 2 * next * point, residual);
      await this.step([[previous, this.plus(forced, -next * ratio, previous.toNode())]]);
      [previous, current] = [current, previous];
      ratio = next;
    }
    await this.storeUnit(target, current);
  }

  /** The start, and random vectors after it. It gives their number. */
  private async fillBasis(): Promise<number> {
    const [x] = this.spare;
    const unit = await this.unitOf(this.like);
    if (Number.isNaN(unit))
      throw new ArgumentError('eigsh: start holds NaN or an infinity. Find them with np.isfinite.');
    await this.step([[x, this.scaled(1 / unit, convertNode('eigsh', this.like, this.dtype))]]);
    await this.storeUnit(this.basis.slice(0), x);
    let size = await this.orthonormalise(0, 1);
    for (let seed = 1, first = size; size < Math.min(first + this.width, sizeOf(this.like));) {
      const end = first + this.width;
      for (let j = size; j < end; j++) {
        await x.random({ seed: seed++, distribution: 'normal' });
        await this.storeUnit(this.basis.slice(j), x);
      }
      size = await this.orthonormalise(size, end);
    }
    return size;
  }

  async run(): Promise<[values: GlobalArray, vectors: GlobalArray]> {
    const { width, goal, rtol } = this;
    this.spare = [await this.zeros(), await this.zeros(), await this.zeros()];
    this.basis = await this.zeros(3 * width);
    this.images = await this.zeros(3 * width);
    await this.estimateEnds();
    for (let iteration = 0, size = await this.fillBasis(); ; iteration++) {
      const { values, end } = await this.takeBest(size);
      const residuals = (await this.residualsOf(values)).map((length) => length && length / this.norm);
      const residual = Math.max(...residuals.slice(0, goal.count));
      await goal.onProgress?.({ iteration, residual });
      if (residual <= rtol) return this.results(values);
      if (iteration === goal.maxIterations)
        throw new ConvergenceError(
          `eigsh: the residual is ${residual.toPrecision(3)} after ${iteration} iterations, and rtol is ${rtol}. Raise maxIterations or rtol.`,
        );
      size = end;
      for (const [j, own] of residuals.entries()) {
        const wanted = Math.min(own, residual) / rtol;
        if (own > rtol)
          await this.correct(
            this.basis.slice(size++),
            this.images.slice(j).toNode(),
            values[j],
            values[width - 1],
            wanted,
          );
      }
      size = await this.orthonormalise(end, size);
    }
  }

  private async results(values: Float64Array): Promise<[GlobalArray, GlobalArray]> {
    const { count, sign } = this.goal;
    const rising = sign > 0 ? this.basis.slice([0, count]) : this.basis.slice([count - 1, null, -1]);
    const data = values.slice(0, count).map((value) => value / this.factor);
    const listed = makeNode('constant', 'float64', [count], [], { kind: 'constant', data: data.sort() });
    const real = convertNode('eigsh', listed, realOf(this.dtype));
    const vectors = permutedNode(rising.toNode(), [...this.like.shape.map((_, axis) => axis + 1), 0]);
    const onAll = (team: Communicator): Layout => replicatedLayout(team, real.dtype, [count]);
    const results = await evaluate('eigsh', [
      rootOf(assignOwners(real, this.basis.team, onAll, 'on all')),
      rootOf(vectors),
    ]);
    return results.map((storage) => resultOf(storage as Storage)) as [GlobalArray, GlobalArray];
  }
}

/** Orthonormal columns that span those of a matrix, however short they are. */
function spanOf(matrix: Dense): Dense {
  for (let j = 0; j < matrix.columns; j++) matrix.column(j).normalise();
  let span = matrix;
  for (let pass = 0; pass < 2 && span.columns > 0; pass++)
    span = span.times(orthonormalising(span.adjointTimes(span), 1e-10));
  return span;
}
