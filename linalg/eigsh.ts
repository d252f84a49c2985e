// A few eigenvalues at one end of a Hermitian matrix's spectrum.
import type { GlobalArray } from '../pgas/global-array.js';
import { literalNode } from '../pgas/graph/maps.js';
import { type Node, sizeOf } from '../pgas/graph/node.js';
import { broadcastNode } from '../pgas/graph/views.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import type { Operand, RealPart } from '../pgas/operand-types.js';
import { nodeOf, type Tensor } from '../pgas/tensor.js';
import { checkArguments } from '../src/support/arguments.js';
import { checkChoice, checkInteger } from '../src/support/checks.js';
import { ArgumentError, ShapeError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import { Lobpcg } from './lobpcg.js';
import { checkMatrix, type LinearOperator } from './vectors.js';

export interface EigshOptions<D extends Dtype = Dtype> {
  /** How many eigenvalues to find. By default 6. */
  k?: number;
  /** Which end, by signed value. By default `'largest'`. */
  which?: 'largest' | 'smallest';
  /** A first guess. For a function as `a` it gives the vectors' shape and type, and may be zeros. */
  start?: Tensor<D> | Operand;
  /** It stops once ‖a·x − λ·x‖ ≤ rtol·‖a‖ for each pair. By default 1e-10, or 1e-5 in single precision. */
  rtol?: number;
  /** By default 1,000. Each has up to 100 products for each vector. */
  maxIterations?: number;
  /** Runs on every rank, after each iteration, with the worst pair's ‖a·x − λ·x‖ / ‖a‖. */
  onProgress?: (progress: { iteration: number; residual: number }) => unknown;
}

export interface Eigenpairs<D extends Dtype = Dtype> {
  /** In rising order. */
  eigenvalues: GlobalArray<RealPart<D>>;
  /** Orthonormal. The last axis says which eigenvalue each belongs to. */
  eigenvectors: GlobalArray<D>;
}

const MAX_PAIRS = 1000;

function startOf(a: LinearOperator, start?: Operand): Node {
  if (start !== undefined) return nodeOf('eigsh', start);
  if (typeof a === 'function')
    throw new ArgumentError('eigsh: a function has no shape. Give { start }, an array of the shape that it takes.');
  checkMatrix('eigsh', 'a', a);
  if (a.shape.length !== 2 || a.shape[0] !== a.shape[1])
    throw new ShapeError(`eigsh: a is ${formatShape(a.shape)}. Give a square matrix.`);
  return broadcastNode('eigsh', literalNode(0, a.dtype), [a.shape[0]]);
}

/** The k largest or smallest eigenvalues of a Hermitian a, each as often as it occurs, and their eigenvectors. Collective. */
export async function eigsh<D extends Dtype = 'float64'>(
  a: LinearOperator<NoInfer<D>>,
  options: EigshOptions<D> = {},
): Promise<Eigenpairs<D>> {
  checkArguments('eigsh', arguments, 1, { known: ['k', 'which', 'start', 'rtol', 'maxIterations', 'onProgress'] });
  const { k = 6, which = 'largest', rtol, maxIterations = 1000, onProgress } = options;
  const start = startOf(a as LinearOperator, options.start);
  const search = new Lobpcg(a as LinearOperator, start, {
    count: checkInteger('eigsh: k', k, 1, Math.min(MAX_PAIRS, sizeOf(start))),
    sign: checkChoice('eigsh: which', which, ['largest', 'smallest']) === 'smallest' ? 1 : -1,
    rtol,
    maxIterations: checkInteger('eigsh: maxIterations', maxIterations, 0),
    onProgress,
  });
  try {
    const [eigenvalues, eigenvectors] = await search.run();
    return { eigenvalues, eigenvectors } as Eigenpairs<D>;
  } finally {
    search.freeAllBut();
  }
}
