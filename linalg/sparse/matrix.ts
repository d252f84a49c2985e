// A sparse matrix, in blocks of rows that have about equal numbers of entries.
import type { MeanType } from '../../pgas/array-types.js';
import { GlobalArray } from '../../pgas/global-array.js';
import { evaluate } from '../../pgas/graph/evaluate.js';
import { assignOwners, convertNode } from '../../pgas/graph/maps.js';
import type { Node, Pass } from '../../pgas/graph/node.js';
import { passNode } from '../../pgas/graph/primitives.js';
import { promoteTypes } from '../../pgas/graph/promotion.js';
import { rootOf } from '../../pgas/graph/survey.js';
import { gblock } from '../../pgas/layout/distribution.js';
import { type Dtype, isComplex, isInteger, ITEMS } from '../../pgas/layout/dtypes.js';
import type { Layout } from '../../pgas/layout/layout.js';
import { blockLayout, layoutOf } from '../../pgas/layout/templates.js';
import { move } from '../../pgas/moves/move.js';
import { afterAgreeing, reading } from '../../pgas/moves/queue.js';
import { allocateAmong, Storage } from '../../pgas/moves/storage.js';
import { operand, operandOf, viewOf } from '../../pgas/moves/view.js';
import type { Operand, TypeOf } from '../../pgas/operand-types.js';
import type { Team } from '../../pgas/team.js';
import { nodeOf } from '../../pgas/tensor.js';
import type { Call } from '../../src/comm/call.js';
import { HOST } from '../../src/device/devices.js';
import type { Precision } from '../../src/memory/items.js';
import { isOnHost } from '../../src/memory/memory.js';
import { checkArguments } from '../../src/support/arguments.js';
import { checkInteger } from '../../src/support/checks.js';
import { DeviceError, DtypeError, FreedError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { product, sum, times } from '../../src/support/lists.js';
import { numbersOf } from '../dense/dense.js';
import { type Entries, ownRowsOf, sharedDoubles } from './entries.js';
import { RowProduct } from './product.js';

/** A side's share on one rank must fit 32 bits. */
const MAX_SIDE_A_RANK = 2 ** 29;

export type Shape = readonly [rows: number, columns: number];

export function checkSparseShape(call: string, shape: unknown, ranks: number): Shape {
  if (!Array.isArray(shape) || shape.length !== 2)
    throw new ShapeError(`${call}: the shape must be [rows, columns], not ${show(shape)}.`);
  return Object.freeze(
    shape.map((side) => checkInteger(`${call}: each side`, side, 0, MAX_SIDE_A_RANK * ranks)),
  ) as Shape;
}

function layoutFor(team: Team, dtype: Dtype, bounds: number[], rest: readonly number[] = []): Layout {
  const sizes = times(team.size, (rank) => bounds[rank + 1] - bounds[rank]);
  return layoutOf(team, dtype, [bounds[team.size], ...rest], [gblock(sizes), ...rest.map(() => '*' as const)]);
}

export class SparseMatrix<D extends Dtype = Dtype> {
  private constructor(
    readonly team: Team,
    readonly dtype: D,
    readonly shape: Shape,
    /** How many positions hold a value. */
    readonly entries: number,
    private readonly bounds: [rows: number[], columns: number[]],
    private readonly name: number,
    private product?: RowProduct,
  ) {}

  /** @internal As a step of a collective. */
  static async from<D extends Dtype>(call: Call, dtype: D, shape: Shape, entries: Entries): Promise<SparseMatrix<D>> {
    const team = call.team as Team;
    const [m, n] = shape;
    const rows = await ownRowsOf(call, entries, m);
    // A square matrix takes vectors where it leaves them.
    const columns =
      m === n ? rows.bounds : times(team.size + 1, (rank) => Math.min(n, rank * Math.ceil(n / team.size)));
    const plan = await RowProduct.plan(call, rows, columns, entries.parts, ITEMS[dtype].element as Precision);
    return new SparseMatrix(
      team,
      dtype,
      shape,
      sum(await call.allgather(rows.columns.length)),
      [rows.bounds, columns],
      call.nextTag(),
      plan,
    );
  }

  private live(call: string): RowProduct {
    if (this.product) return this.product;
    throw new FreedError(`${call}: the sparse matrix was freed. Call free() only after its last use.`);
  }

  /** @internal The owners of the vectors that its products give. */
  rowLayout(dtype: Dtype): Layout {
    return layoutFor(this.team, dtype, this.bounds[0]);
  }

  /** A cached plan holds the pass, and must not keep the matrix. The node does that. */
  private static passOf(matrix: WeakRef<SparseMatrix>, call: string, dtype: Dtype, rest: number[]): Pass {
    const { team, bounds } = matrix.deref() as SparseMatrix;
    const item = ITEMS[dtype];
    return {
      inputs: [layoutFor(team, dtype, bounds[1], rest)],
      output: layoutFor(team, dtype, bounds[0], rest),
      run: (running, output, [input]) => {
        if (!isOnHost(input.memory))
          throw new DeviceError(
            `${call}: a sparse matrix multiplies only arrays on the CPU. Make x with { device: 'cpu' }.`,
          );
        const [y, x] = [output, input].map(({ memory }) => numbersOf({ memory, item }));
        return (matrix.deref() as SparseMatrix)
          .live(call)
          .multiply(running, item.element as Precision, y, x, item.parts * product(rest));
      },
      describe: () => ['a sparse product, for which the elements of x that other ranks need travel'],
    };
  }

  /** @internal */
  times(call: string, given: Node): Node {
    const { team, shape } = this;
    this.live(call);
    if (given.shape.length < 1 || given.shape.length > 2 || given.shape[0] !== shape[1])
      throw new ShapeError(
        `${call}: the sparse matrix is ${formatShape(shape)}, and x is ${formatShape(given.shape)}. Give a vector or a matrix of ${shape[1]} rows.`,
      );
    const dtype = promoteTypes(this.dtype, given.dtype);
    const rest = given.shape.slice(1);
    const x = convertNode(call, given, dtype);
    return passNode(
      'sparse matmul',
      dtype,
      [shape[0], ...rest],
      [x.kind === 'array' && x.view.storage.team === team ? x : assignOwners(x, team)],
      () => SparseMatrix.passOf(new WeakRef(this), call, dtype, rest),
      String(this.name),
    );
  }

  /** A new vector. Like any new array, every rank makes it. */
  diagonal(): GlobalArray<D> {
    checkArguments('diagonal', arguments, 0);
    const {
      team,
      dtype,
      bounds: [rows],
    } = this;
    const plan = this.live('diagonal');
    const item = ITEMS[dtype];
    const length = Math.min(...this.shape);
    const storage = Storage.create(
      team,
      layoutFor(
        team,
        dtype,
        rows.map((bound) => Math.min(bound, length)),
      ),
      HOST,
    );
    const numbers = numbersOf({ memory: storage.memory, item });
    storage.fill(() =>
      plan.forEach((row, column, values, at) => {
        if (rows[team.rank] + row === column) numbers.set(values.subarray(at, at + item.parts), row * item.parts);
      }),
    );
    return new GlobalArray(storage);
  }

  /** A new matrix. Collective. */
  async transposed(): Promise<SparseMatrix<D>> {
    checkArguments('transposed', arguments, 0);
    const {
      team,
      dtype,
      shape,
      bounds: [rows],
    } = this;
    const plan = this.live('transposed');
    const { parts } = ITEMS[dtype];
    return afterAgreeing(team, `transposed(${this.toString()})`, [], (call) => {
      let filled = 0;
      plan.forEach(() => (filled += 2 + parts));
      const numbers = new Float64Array(filled);
      filled = 0;
      plan.forEach((row, column, values, at) => {
        numbers[filled++] = column;
        numbers[filled++] = rows[team.rank] + row;
        for (let part = 0; part < parts; part++) numbers[filled++] = values[at + part];
      });
      return SparseMatrix.from(call, dtype, Object.freeze([shape[1], shape[0]] as const), { numbers, parts });
    });
  }

  /** Lets go of its memory. Await its products first. */
  free(): void {
    checkArguments('free', arguments, 0);
    this.product = undefined;
  }

  /** For `using`. */
  [Symbol.dispose](): void {
    this.free();
  }

  toString(): string {
    return `SparseMatrix<${this.dtype}> ${formatShape(this.shape)} with ${this.entries} entries`;
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.toString();
  }
}

/** Gives each side's extent, from the greatest index if there is no shape. */
async function checkedIndices(
  call: Call,
  name: string,
  { numbers, parts }: Entries,
  first: number,
  shape?: Shape,
): Promise<Shape> {
  const greatest = await call.everywhere(() => {
    const most = [-1, -1];
    for (let at = 0; at < numbers.length; at += 2 + parts)
      for (let axis = 0; axis < 2; axis++) {
        const index = numbers[at + axis];
        if (!(Number.isInteger(index) && index >= 0 && index < (shape?.[axis] ?? Infinity)))
          throw new ShapeError(
            `${name}: entry ${first + at / (2 + parts)} has the ${axis ? 'column' : 'row'} ${index}${shape ? `, but the matrix is ${formatShape(shape)}` : ''}. Indices are whole numbers from 0.`,
          );
        most[axis] = Math.max(most[axis], index);
      }
    return most;
  });
  return (
    shape ??
    checkSparseShape(
      name,
      [0, 1].map((axis) => 1 + Math.max(...greatest.map((most) => most[axis]))),
      call.team.size,
    )
  );
}

/** @internal */
export async function sparseFromVectors(name: string, given: Node[], wanted?: unknown): Promise<SparseMatrix> {
  if (given.some(({ shape }) => shape.length !== 1 || shape[0] !== given[0].shape[0]))
    throw new ShapeError(
      `${name}: the rows, columns and values are ${given.map(({ shape }) => formatShape(shape)).join(', ')}. Give three vectors of one length.`,
    );
  if (given.slice(0, 2).some(({ dtype }) => isComplex(dtype)))
    throw new DtypeError(`${name}: the rows and columns must be whole numbers.`);
  const dtype = isInteger(given[2].dtype) ? 'float64' : given[2].dtype;
  const roots = given.map((x, i) =>
    rootOf(convertNode(name, x, i === 2 && isComplex(dtype) ? 'complex128' : 'float64')),
  );
  const vectors = ((await evaluate(name, roots)) as Storage[]).map((storage) => viewOf(storage));
  const { team } = vectors[0].storage;
  try {
    const shape = wanted === undefined ? undefined : checkSparseShape(name, wanted, team.size);
    return await afterAgreeing(
      team,
      `${name}(${given[0].shape[0]} entries, ${dtype}, ${show(shape)})`,
      vectors.map(reading),
      async (call) => {
        const { parts } = ITEMS[dtype];
        const [length] = given[0].shape;
        const [count] = blockLayout(team, dtype, [length]).own.shape;
        const numbers = sharedDoubles(call, count * (2 + parts));
        for (const [i, vector] of vectors.entries()) {
          const layout = blockLayout(team, vector.dtype, [length]);
          const memory = allocateAmong(team, layout.ownBytes);
          await move(call, operand(layout, memory), operandOf(vector));
          const own = numbersOf({ memory, item: ITEMS[vector.dtype] });
          const width = ITEMS[vector.dtype].parts;
          for (let k = 0; k < count; k++)
            for (let part = 0; part < width; part++) numbers[k * (2 + parts) + i + part] = own[k * width + part];
          memory.release();
        }
        const entries = { numbers, parts };
        return SparseMatrix.from(
          call,
          dtype,
          await checkedIndices(call, name, entries, team.rank * Math.ceil(length / team.size), shape),
          entries,
        );
      },
    );
  } finally {
    for (const { storage } of vectors) storage.free();
  }
}

/**
 * The matrix with `values[k]` in row `rows[k]` and column `columns[k]`. Entries at one position add up. Without a `shape`, it ends
 * with the greatest indices. Collective.
 */
export async function sparseMatrix<V extends Operand>(
  rows: Operand,
  columns: Operand,
  values: V,
  options: { shape?: readonly number[] } = {},
): Promise<SparseMatrix<MeanType<TypeOf<V>>>> {
  checkArguments('sparseMatrix', arguments, 3, { known: ['shape'] });
  const nodes = [rows, columns, values].map((x) => nodeOf('sparseMatrix', x));
  return (await sparseFromVectors('sparseMatrix', nodes, options.shape)) as SparseMatrix<MeanType<TypeOf<V>>>;
}
