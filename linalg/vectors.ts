// What the iterative methods share. Their vectors are arrays, and their steps are expressions.
import type { GlobalArray } from '../pgas/global-array.js';
import { evaluate } from '../pgas/graph/evaluate.js';
import { assignOwners, convertNode, literalNode, mapNode } from '../pgas/graph/maps.js';
import { type Node, scalarNode, sizeOf } from '../pgas/graph/node.js';
import { operate } from '../pgas/graph/operators.js';
import { followOwners } from '../pgas/graph/owners.js';
import { reducedNode } from '../pgas/graph/primitives.js';
import { promoteTypes } from '../pgas/graph/promotion.js';
import { rootOf } from '../pgas/graph/survey.js';
import { broadcastNode, permutedNode } from '../pgas/graph/views.js';
import { type Dtype, isComplex, isInteger, ITEMS } from '../pgas/layout/dtypes.js';
import type { Layout } from '../pgas/layout/layout.js';
import { replicatedLayout } from '../pgas/layout/templates.js';
import type { Storage } from '../pgas/moves/storage.js';
import type { Section } from '../pgas/section.js';
import { nodeOf, resultOf, Tensor } from '../pgas/tensor.js';
import type { Communicator } from '../src/comm/communicator.js';
import { callTerm, infix } from '../src/compiler/loops/build.js';
import { ArgumentError, DtypeError, ShapeError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { clamp } from '../src/support/integers.js';
import { sameList } from '../src/support/lists.js';
import { Dense } from './dense/dense.js';
import { SparseMatrix } from './sparse/matrix.js';

/** A square matrix, or a function that multiplies by one. The function may take arrays of any shape, and must not change them. */
export type LinearOperator<D extends Dtype = Dtype> =
  SparseMatrix | Tensor | ((x: GlobalArray<D>) => Tensor | PromiseLike<Tensor>);

/** @internal The vectors of one run of a method. They have the shape of `like`, which errors call `likeName`. */
export class Vectors {
  readonly dtype: Dtype;
  private readonly arrays: GlobalArray[] = [];

  constructor(
    protected readonly name: string,
    protected readonly a: LinearOperator,
    protected readonly like: Node,
    private readonly likeName: string,
  ) {
    if (like.shape.length === 0) throw new ShapeError(`${name}: ${likeName} must be an array.`);
    this.checkOperator('a', a);
    const dtype = typeof a === 'function' ? like.dtype : promoteTypes(a.dtype, like.dtype);
    this.dtype = isInteger(dtype) ? 'float64' : dtype;
  }

  get isSingle(): boolean {
    return ITEMS[this.dtype].element === 'f32';
  }

  protected checkOperator(what: string, operator: LinearOperator): void {
    const { name, like, likeName } = this;
    if (typeof operator === 'function') return;
    checkMatrix(name, what, operator);
    if (like.shape.length === 1 && sameList(operator.shape, [like.shape[0], like.shape[0]])) return;
    throw new ShapeError(
      `${name}: ${what} is ${formatShape(operator.shape)} and ${likeName} is ${formatShape(like.shape)}. Give a square matrix, and a vector of its side.`,
    );
  }

  protected checkTolerance(rtol: unknown): number {
    if (typeof rtol === 'number' && rtol >= 0) return rtol;
    throw new ArgumentError(`${this.name}: rtol must be a number of 0 or more, not ${show(rtol)}.`);
  }

  /** A new vector, or a stack of them, where the products leave theirs. */
  async array(value: Node, count?: number): Promise<GlobalArray> {
    const { name, a, like, dtype } = this;
    const owners = a instanceof SparseMatrix ? a.rowLayout(dtype) : this.arrays.at(0)?.layout;
    const shape = count === undefined ? like.shape : [count, ...like.shape];
    const layout =
      owners && (count === undefined ? owners : followOwners(owners, shape, [undefined, ...like.shape.keys()]));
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

  freeAllBut(kept?: GlobalArray): void {
    for (const array of this.arrays) if (array !== kept) array.free();
  }

  /** Stores values, and gives some totals, in one evaluation. */
  async step(pairs: [Section, Node][], ...totals: Node[]): Promise<number[]> {
    const roots = pairs.map(([target, node]) =>
      rootOf(broadcastNode(this.name, convertNode(this.name, node, this.dtype), target.shape), target),
    );
    const results = await evaluate(this.name, [...roots, ...totals.map((node) => rootOf(node))]);
    return results.slice(pairs.length) as number[];
  }

  /** A vector or a matrix of few elements, in double precision on every rank. */
  async fetch(node: Node): Promise<Dense> {
    const parts = isComplex(this.dtype) ? 2 : 1;
    const wide = this.widened(node.shape.length === 2 ? permutedNode(node, [1, 0]) : node);
    const onAll = (team: Communicator): Layout => replicatedLayout(team, wide.dtype, wide.shape);
    const [storage] = await evaluate(this.name, [rootOf(assignOwners(wide, this.arrays[0].team, onAll, 'on all'))]);
    const found = resultOf(storage as Storage) as GlobalArray<'float64'>;
    const values = new Dense(await found.get(), node.shape[0], node.shape[1] ?? 1, parts);
    found.free();
    return values;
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
        `${name}: the function gives ${node.dtype} for ${x.dtype}. Give ${this.likeName} a complex type, with np.astype.`,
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

  scaled(factor: number, x: Node): Node {
    return operate('multiply', scalarNode(factor, 'float64', true), x);
  }

  /** x + factor·y */
  plus(x: Node, factor: number, y: Node): Node {
    return operate('add', x, this.scaled(factor, y));
  }

  /** A power of two near the greatest element, by which to divide so that no square overflows or vanishes. NaN unless all are finite. */
  protected async unitOf(x: Node): Promise<number> {
    const sizes = mapNode('abs', 'float64', [this.widened(x)], ([value]) => callTerm('abs', value), 1);
    const [largest] = sizeOf(x) ? await this.step([], reducedNode(this.name, 'max', sizes, [...x.shape.keys()])) : [0];
    if (!Number.isFinite(largest)) return NaN;
    const most = this.isSingle ? 126 : 1022;
    return largest ? 2 ** clamp(Math.floor(Math.log2(largest)), -most, most) : 1;
  }
}

/** @internal */
export function checkMatrix(call: string, what: string, operator: unknown): void {
  if (operator instanceof SparseMatrix || operator instanceof Tensor) return;
  throw new ArgumentError(`${call}: ${what} must be a matrix, dense or sparse, or a function, not ${show(operator)}.`);
}
