// Restarted GMRES (Saad and Schultz).
import type { MeanType } from '../pgas/array-types.js';
import { makeNode, type Node, scalarNode, sizeOf } from '../pgas/graph/node.js';
import { conjugateNode, operate } from '../pgas/graph/operators.js';
import { reducedNode } from '../pgas/graph/primitives.js';
import { reshapedNode } from '../pgas/graph/views.js';
import { type Complex, type Dtype, isComplex } from '../pgas/layout/dtypes.js';
import type { Operand, TypeOf } from '../pgas/operand-types.js';
import { nodeOf } from '../pgas/tensor.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkInteger } from '../src/support/checks.js';
import { Dense } from './dense/dense.js';
import { reflect } from './dense/householder.js';
import { type Iterated, Iteration, ITERATION_KEYS, type IterationOptions } from './iteration.js';
import { solveTriangle } from './local-solvers.js';
import type { LinearOperator } from './vectors.js';

export interface GmresOptions<D extends Dtype = Dtype> extends IterationOptions<D> {
  /** The iterations between restarts, each of which keeps a vector. By default 30. */
  restart?: number;
}

const MAX_RESTART = 1000;

/** The least-squares problem of GMRES, which every rank solves alike as its columns come. */
class Projection {
  private readonly r: Dense;
  private readonly target: Dense;
  private readonly reflectors: { v: Dense; tau: Complex }[] = [];

  constructor(most: number, parts: 1 | 2, norm: number) {
    this.r = Dense.zeros(most + 1, most, parts);
    this.target = Dense.zeros(most + 1, 1, parts);
    this.target.data[0] = norm;
  }

  get size(): number {
    return this.reflectors.length;
  }

  private turn(x: Dense, j: number): void {
    const {
      v,
      tau: [re, im],
    } = this.reflectors[j];
    const pair = x.block(j, 0, 2);
    pair.addProduct(v, v.adjointTimes(pair).scale(re, -im), -1);
  }

  /** Takes a column of the Hessenberg matrix, and gives the residual's norm, or NaN if the column adds nothing. */
  add(products: Dense, norm: number): number {
    const j = this.size;
    const column = this.r.column(this.size);
    column.block(0, 0, j + 1).set(products);
    column.data[column.place(j + 1, 0)] = norm;
    for (let i = 0; i < j; i++) this.turn(column, i);
    const v = column.block(j, 0, 2).copy();
    const { beta, tau } = reflect(v);
    if (!(Math.abs(beta) > 0)) return NaN;
    column.block(j, 0, 2).clear().data[column.place(j, 0)] = beta;
    this.reflectors.push({ v, tau });
    this.turn(this.target, j);
    const { data, offset, parts } = this.target.block(j + 1, 0, 1);
    return Math.hypot(...data.subarray(offset, offset + parts));
  }

  solve(): Dense {
    const y = this.target.block(0, 0, this.size).copy();
    solveTriangle('upper', this.r.block(0, 0, this.size, this.size).matrix, y.matrix);
    return y;
  }
}

/** Solves a·x = b for any square a. It preconditions from the right, so its residual is that of a. Collective. */
export async function gmres<B extends Operand, D extends Dtype = MeanType<TypeOf<B>>>(
  a: LinearOperator<NoInfer<D>>,
  b: B,
  options: GmresOptions<NoInfer<D>> = {},
): Promise<Iterated<D>> {
  checkArguments('gmres', arguments, 2, { known: [...ITERATION_KEYS, 'restart'] });
  const matrix = a as LinearOperator;
  const { preconditioner, restart = 30 } = options as GmresOptions;
  const given = nodeOf('gmres', b);
  const work = new Iteration('gmres', matrix, given, options as IterationOptions);
  const most = Math.min(checkInteger('gmres: restart', restart, 1, MAX_RESTART), sizeOf(given));
  const [parts, axes] = [isComplex(work.dtype) ? 2 : 1, given.shape.map((_, axis) => axis + 1)] as const;
  const wide = parts === 2 ? 'complex128' : 'float64';
  return (await work.run(async () => {
    const v = await work.zeros();
    const w = await work.zeros();
    const basis = await work.zeros(most);
    const first = (count: number): Node => basis.slice([0, count]).toNode();
    const combination = ({ data, rows, length }: Dense): Node => {
      const factors = makeNode('constant', wide, [rows], [], { kind: 'constant', data: data.slice(0, length) });
      return reducedNode(
        'gmres',
        'sum',
        operate('multiply', first(rows), reshapedNode(factors, [rows, ...axes.map(() => 1)])),
        [0],
      );
    };
    const precondition = async (): Promise<unknown> =>
      preconditioner && work.step([[v, ...(await work.apply(preconditioner, v))]]);

    /** Makes w orthogonal to so many vectors by Gram and Schmidt, twice. It gives the products that it took out, and w's norm. */
    async function orthogonalise(count: number): Promise<[Dense, number]> {
      const total = Dense.zeros(count, 1, parts);
      let square = 0;
      for (let pass = 0; pass < 2; pass++) {
        const terms = operate('multiply', conjugateNode(first(count)), w.toNode());
        const products = await work.fetch(reducedNode('gmres', 'sum', terms, axes));
        products.data.forEach((value, i) => (total.data[i] += value));
        const rest = operate('subtract', w.toNode(), combination(products));
        [square] = await work.step([[w, rest]], work.inner(rest, rest));
      }
      return [total, Math.sqrt(square)];
    }

    return async (x, r, start) => {
      const projection = new Projection(most, parts, start);
      for (
        let [next, norm, residual] = [r, start, start];
        projection.size < most && norm > 0 && !work.isDone(residual);
        next = w
      ) {
        const unit = operate('divide', next.toNode(), scalarNode(norm, 'float64', true));
        await work.step([
          [v, unit],
          [basis.slice(projection.size), unit],
        ]);
        await precondition();
        await work.step([[w, ...(await work.apply(matrix, v))]]);
        const [products, left] = await orthogonalise(projection.size + 1);
        norm = left;
        residual = projection.add(products, left);
        await work.count(residual);
      }
      if (projection.size === 0) return;
      await work.step([[v, combination(projection.solve())]]);
      await precondition();
      await work.step([[x, work.plus(x.toNode(), 1, v.toNode())]]);
    };
  })) as Iterated<D>;
}
