// Linear systems of global arrays.
import { isOnHost } from '../src/memory/memory.js';
import { GlobalArray } from '../pgas/global-array.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import { layoutLike } from '../pgas/moves/copies.js';
import { move } from '../pgas/moves/move.js';
import { afterAgreeing, reading } from '../pgas/moves/queue.js';
import { Storage } from '../pgas/moves/storage.js';
import { checkOneDevice, derivedFrom, isWhole, operandOf, textOf, type View, viewOf } from '../pgas/moves/view.js';
import type { Section } from '../pgas/section.js';
import { againWithArrays, needsNoEvaluation, type Readable, type ReadableAs } from '../pgas/tensor.js';
import type { Call } from '../src/comm/call.js';
import { HOST } from '../src/device/devices.js';
import { checkArguments } from '../src/support/arguments.js';
import { FreedError, ShapeError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import { blockSizeFor, cyclicLayoutFor, CyclicMatrix } from './cyclic-matrix.js';
import { factorise } from './elimination.js';
import { checkMatrices } from './operands.js';
import { solveWith } from './right-hand-sides.js';

export interface LuOptions {
  /**
   * Lets the factors overwrite the matrix, which must then stay as it is while they are used. That spares a copy if it
   * is a whole array whose axes are both `cyclic(w)`, or are not spread.
   */
  destroyInput?: boolean;
}

/** The width of the array's square blocks, if it can be factored where it lies. */
function ownBlockSize(a: View): number | undefined {
  const { layout } = a.storage;
  const dealt = layout.axes.flatMap(({ over }, axis) =>
    over && (layout.ranksAlong(axis) > 1 || over.distribution.isCyclic) ? over : [],
  );
  const width = dealt[0]?.distribution.blockWidth ?? blockSizeFor(a.shape[0], 1);
  const suits = dealt.every(
    ({ distribution, offset }) => offset === 0 && distribution.blockWidth === width && distribution.isCyclic,
  );
  return suits && isOnHost(a.storage.memory) && isWhole(a) && !layout.hasShadows && layout.replicated.length === 0
    ? Math.min(width, a.shape[0] || 1)
    : undefined;
}

/** The factors of a square matrix, for solving with it again and again. They are on the host, whatever the matrix's device. */
export class LuFactors<D extends Dtype = Dtype> {
  private pivots: number[] = [];
  private freed = false;
  private readonly factors: View;
  private readonly blockSize: number;
  private readonly borrowed: boolean;
  /** @internal */
  readonly factored: Promise<void>;

  /** @internal */
  constructor(name: string, a: View, destroyInput: boolean) {
    const { team } = a.storage;
    const own = destroyInput ? ownBlockSize(a) : undefined;
    const [layout, blockSize] = cyclicLayoutFor(team, a.dtype, a.shape[0]);
    this.blockSize = own ?? blockSize;
    this.borrowed = own !== undefined;
    this.factors = own ? a : viewOf(Storage.create(team, layout, HOST));
    this.factored = afterAgreeing(team, `${name}(${textOf(a)})`, [reading(a), this.factors], async (call) => {
      if (!own) await move(call, operandOf(this.factors), operandOf(a));
      const matrix = this.matrixFor(call);
      this.pivots = await factorise(call, name, matrix).finally(() => matrix.release());
    });
  }

  private matrixFor(call: Call): CyclicMatrix {
    const { layout, memory } = this.factors.storage;
    return new CyclicMatrix(call, layout, memory, this.blockSize);
  }

  /** A new x with a·x = b, for a vector or a matrix b. It is distributed like b. Collective. */
  async solve(b: ReadableAs<D>): Promise<GlobalArray<D>> {
    checkArguments('solve', arguments, 1);
    if (!needsNoEvaluation(b))
      return againWithArrays('solve', (given: Section) => this.solve(given as ReadableAs<D>), arguments);
    if (this.freed) throw new FreedError('solve: the factors were freed. Make new ones with lu.');
    checkSystem('solve', this.factors, b);
    const { team } = b.storage;
    const x = new GlobalArray<D>(derivedFrom(b, layoutLike(b)));
    await afterAgreeing(team, `solve(factors, ${textOf(b)})`, [this.factors, reading(b), x], async (call) => {
      await this.factored;
      await solveWith(
        call,
        this.matrixFor(call),
        { triangles: ['unit lower', 'upper'], pivots: this.pivots },
        operandOf(x),
        operandOf(b),
      );
    });
    return x;
  }

  /** Gives back the factors' memory, unless it is the matrix's own. Solves that have begun still finish. */
  free(): void {
    checkArguments('free', arguments, 0);
    this.freed = true;
    if (!this.borrowed) this.factors.storage.free();
  }

  /** For `using`. */
  [Symbol.dispose](): void {
    this.free();
  }
}

function checkSystem(call: string, a: View, b?: View): void {
  checkMatrices(call, call === 'lu' ? { a } : { a, b });
  if (a.shape.length !== 2 || a.shape[0] !== a.shape[1])
    throw new ShapeError(`${call}: a is ${formatShape(a.shape)}. Give a square matrix.`);
  if (b && b.shape[0] !== a.shape[0])
    throw new ShapeError(
      `${call}: a is ${formatShape(a.shape)}, but b is ${formatShape(b.shape)}. Give b one row for each of a.`,
    );
}

/** LU with partial pivoting. A singular matrix is a `SingularError`. Collective. */
export async function lu<D extends Dtype>(a: Readable<D>, options: LuOptions = {}): Promise<LuFactors<D>> {
  checkArguments('lu', arguments, 1, { known: ['destroyInput'] });
  if (!needsNoEvaluation(a)) return againWithArrays('lu', (given: Section<D>) => lu(given), arguments);
  checkSystem('lu', a);
  const factors = new LuFactors<D>('lu', a, !!options.destroyInput);
  await factors.factored.catch((error: unknown) => {
    factors.free();
    throw error;
  });
  return factors;
}

/** A new x with a·x = b, for a vector or a matrix b. Both stay as they are. Collective. */
export async function solve<D extends Dtype>(a: Readable<D>, b: ReadableAs<D>): Promise<GlobalArray<D>> {
  checkArguments('solve', arguments, 2);
  if (!needsNoEvaluation(a) || !needsNoEvaluation(b)) return againWithArrays('solve', solve<D>, arguments);
  checkSystem('solve', a, b);
  checkOneDevice('solve', [a, b]);
  const factors = new LuFactors<D>('solve', a, false);
  const solving = factors.solve(b);
  factors.free();
  return (await Promise.all([solving, factors.factored]))[0];
}
