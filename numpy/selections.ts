// The functions whose results have shapes that depend on data. They are evaluated at once, and give promises of arrays.
import type { GlobalArray } from '../pgas/global-array.js';
import { evaluate } from '../pgas/graph/evaluate.js';
import { withArraysInOrder } from '../pgas/graph/in-order.js';
import { assignOwners, checkTakes, convertNode, iota, literalNode } from '../pgas/graph/maps.js';
import { arrayNode, checkDimensions, type Node, type NodeOf, scalarNode, sizeOf } from '../pgas/graph/node.js';
import { comparisonNode, operate, realAndImaginary } from '../pgas/graph/operators.js';
import { reducedNode, scannedNode, sortedNode } from '../pgas/graph/primitives.js';
import { promoteTypes } from '../pgas/graph/promotion.js';
import { rootOf, survey } from '../pgas/graph/survey.js';
import { broadcastNode, reshapedNode, rolledNode, stretch } from '../pgas/graph/views.js';
import { type Dtype, isComplex, isInteger } from '../pgas/layout/dtypes.js';
import { MAX_ELEMENTS } from '../pgas/layout/shape.js';
import { blockLayout } from '../pgas/layout/templates.js';
import { loop } from '../pgas/loops/forall/loop.js';
import { countInBins, type Histogram } from '../pgas/loops/histogram.js';
import { expand, joinPieces } from '../pgas/moves/expansion.js';
import type { Storage } from '../pgas/moves/storage.js';
import { type View, viewOf } from '../pgas/moves/view.js';
import type { Operand, TypeOf } from '../pgas/operand-types.js';
import { storeAll } from '../pgas/stores.js';
import { type Expression, expressionOf, nodeOf, resultOf, Tensor } from '../pgas/tensor.js';
import { callTerm, infix, select } from '../src/compiler/loops/build.js';
import { checkInteger } from '../src/support/checks.js';
import { ArgumentError, ShapeError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import {
  axisOf,
  completeArguments,
  defineFunction,
  flag,
  flattenNode,
  formulaNode,
  type Given,
  withLeadingOption,
} from './define.js';
import { unravelledNodes } from './indexing.js';
import { concatNodes, repeatedNode } from './manipulation.js';
import { takeNode } from './ordering.js';

/** The arrays that one call makes on its way. They are freed when it ends. */
class Steps {
  private readonly made: Storage[] = [];

  constructor(readonly call: string) {}

  private async storagesOf(nodes: Node[]): Promise<Storage[]> {
    return (await evaluate(
      this.call,
      nodes.map((node) => rootOf(node, undefined, true)),
    )) as Storage[];
  }

  async results(...nodes: Node[]): Promise<unknown[]> {
    return (await this.storagesOf(nodes)).map(resultOf);
  }

  async kept(...nodes: Node[]): Promise<NodeOf<'array'>[]> {
    const storages = await this.storagesOf(nodes);
    this.made.push(...storages);
    return storages.map((storage) => arrayNode(viewOf(storage)) as NodeOf<'array'>);
  }

  async numbers(...nodes: Node[]): Promise<number[]> {
    return (
      await evaluate(
        this.call,
        nodes.map((node) => rootOf(node)),
      )
    ).map(Number);
  }

  /** A vector with the weights added up at their places. */
  async summedAt(length: number, { view: at }: NodeOf<'array'>, dtype: Dtype, weights: View | 1): Promise<Storage> {
    const sums = at.storage.beside(blockLayout(at.storage.team, dtype, [length]));
    const options = { on: at, name: this.call, double: true, mayCompile: true };
    if (length > 0) await loop('sums[at] += weights', { sums: viewOf(sums), at, weights }, options);
    return sums;
  }

  /** A new vector with each of the values, or else each index in row-major order, as often as its count says. */
  async expanded(counts: Node, values?: Node): Promise<Storage> {
    const { call } = this;
    const nodes = values ? [reshapedNode(counts, values.shape), values] : [counts];
    return joinPieces(call, await withArraysInOrder(call, nodes, ([first, second]) => expand(call, first, second)));
  }

  /** The values, each at the place that `order` has for it. That must name every place once. */
  async placed(values: Node, { view: order }: NodeOf<'array'>): Promise<Node> {
    const target = viewOf(order.storage.beside(order.storage.layout.with(values.dtype), false));
    this.made.push(target.storage);
    const places = convertNode(this.call, arrayNode(order), 'float64');
    await storeAll(this.call, [{ target, value: values, places }]);
    return arrayNode(target);
  }

  /** As `expanded`, for indices that only this call needs. */
  async indices(counts: Node): Promise<Node> {
    const storage = await this.expanded(counts);
    this.made.push(storage);
    return arrayNode(viewOf(storage));
  }

  free(): void {
    for (const storage of this.made) storage.free();
  }
}

async function inSteps<T>(call: string, run: (steps: Steps) => Promise<T>): Promise<T> {
  const steps = new Steps(call);
  try {
    return await run(steps);
  } finally {
    steps.free();
  }
}

/** A function of operands that takes several evaluations. The types of its results' elements are known only as it runs. */
const selection =
  <Args extends unknown[]>(
    name: string,
    operands: number,
    known: string[],
    run: (steps: Steps, ...args: Args) => Promise<unknown>,
  ) =>
  async <Result>(...given: Given<Args>): Promise<Result> => {
    const args: unknown[] = given;
    completeArguments(name, args, operands, known);
    for (let i = 0; i < operands; i++) args[i] = nodeOf(name, args[i]);
    return (await inSteps(name, (steps) => run(steps, ...(args as Args)))) as Result;
  };

type Indices = GlobalArray<'int64'>;

/** One vector of indices for each axis. */
export const nonzero: (x: Operand) => Promise<Indices[]> = selection('nonzero', 1, [], async (steps, x: Node) => {
  checkDimensions('nonzero', x, 1);
  const mask = convertNode('nonzero', x, 'bool');
  if (x.shape.length === 1) return [resultOf(await steps.expanded(mask))];
  return steps.results(...unravelledNodes(await steps.indices(mask), x.shape));
});

/** The elements at which the condition holds, in row-major order: NumPy's `x[condition]`. */
export const extract: <X extends Operand>(condition: Operand, x: X) => Promise<GlobalArray<TypeOf<X>>> = selection(
  'extract',
  2,
  [],
  async (steps, condition: Node, x: Node) => {
    if (sizeOf(condition) !== sizeOf(x))
      throw new ShapeError(
        `extract: the condition is ${formatShape(condition.shape)}, but the array is ${formatShape(x.shape)}. Give one for each element, with np.broadcastTo if need be. For whole rows, take at np.nonzero of it.`,
      );
    return resultOf(await steps.expanded(convertNode('extract', condition, 'bool'), x));
  },
);

export interface Unique<D extends Dtype> {
  /** In ascending order. Each NaN is a value of its own. */
  values: GlobalArray<D>;
  /** Where each first occurs, in row-major order. */
  indices: Indices;
  /** For each element, the place of its value. */
  inverseIndices: Indices;
  counts: Indices;
}

type Field = keyof Unique<Dtype>;

/** Complex numbers go by their real parts, and then by the imaginary ones. */
function orderOf(x: Node): Node {
  if (!isComplex(x.dtype)) return sortedNode('argsort', x);
  const [re, im] = realAndImaginary(x);
  const first = orderOf(im);
  return takeNode('unique', first, orderOf(takeNode('unique', re, first, 0)), 0);
}

async function uniqueOf(steps: Steps, x: Node, fields: Field[]): Promise<Record<string, unknown>> {
  const { call } = steps;
  const flat = flattenNode(x);
  const [length] = flat.shape;
  const needsOrder = isComplex(x.dtype) || fields.includes('inverseIndices');
  const [sorted, order] = await steps.kept(
    ...(needsOrder ? [takeNode(call, flat, orderOf(flat), 0), orderOf(flat)] : [sortedNode('sort', flat)]),
  );
  const isFirst = operate(
    'logicalOr',
    comparisonNode('equal', iota(length), literalNode(0, 'int64')),
    comparisonNode('notEqual', sorted, rolledNode(sorted, 0, 1)),
  );
  const starts = await steps.indices(isFirst);
  const ends = (): Node =>
    stretch(
      concatNodes(call, [starts, broadcastNode(call, scalarNode(length, 'int64'), [1])], 0),
      0,
      1,
      starts.shape[0] + 1,
    );
  const places = (): Node =>
    operate('subtract', scannedNode(call, 'sum', convertNode(call, isFirst, 'int64'), 0), literalNode(1, 'int64'));
  const inverse = fields.includes('inverseIndices') ? await steps.placed(places(), order) : undefined;
  const nodes: Record<Field, () => Node> = {
    values: () => takeNode(call, sorted, starts, 0),
    indices: () => takeNode(call, order, starts, 0),
    inverseIndices: () => reshapedNode(inverse as Node, x.shape),
    counts: () => operate('subtract', ends(), starts),
  };
  const results = await steps.results(...fields.map((field) => nodes[field]()));
  return Object.fromEntries(fields.map((field, i) => [field, results[i]]));
}

const unique = <F extends Field>(
  name: string,
  ...fields: F[]
): (<X extends Operand>(x: X) => Promise<Pick<Unique<TypeOf<X>>, F>>) =>
  selection(name, 1, [], (steps, x: Node) => uniqueOf(steps, x, fields));

export const uniqueAll = unique('uniqueAll', 'values', 'indices', 'inverseIndices', 'counts');
export const uniqueCounts = unique('uniqueCounts', 'values', 'counts');
export const uniqueInverse = unique('uniqueInverse', 'values', 'inverseIndices');
export const uniqueValues: <X extends Operand>(x: X) => Promise<GlobalArray<TypeOf<X>>> = selection(
  'uniqueValues',
  1,
  [],
  async (steps, x: Node) => (await uniqueOf(steps, x, ['values'])).values,
);

/** The least and the greatest of some counts. One that is not whole makes the greatest infinite. */
function extremesOfCounts(call: string, x: Node): Node[] {
  const marked = isInteger(x.dtype)
    ? x
    : formulaNode('if whole', 'float64', [x], (n) => select(infix(n, '==', callTerm('floor', n)), n, Infinity));
  return [reducedNode(call, 'min', marked, [0]), reducedNode(call, 'max', marked, [0])];
}

/** Keeps a vector that must hold whole numbers from 0 up, and finds its greatest. */
async function checkedCounts(steps: Steps, x: Node, what: string): Promise<[kept: NodeOf<'array'>, greatest: number]> {
  const { call } = steps;
  checkDimensions(call, x, 1, 1);
  checkTakes(call, x.dtype, 'reals');
  const [kept] = await steps.kept(isInteger(x.dtype) ? convertNode(call, x, promoteTypes(x.dtype, 'int32')) : x);
  const [least, greatest] = x.shape[0] ? await steps.numbers(...extremesOfCounts(call, kept)) : [0, -1];
  if (least < 0 || greatest >= MAX_ELEMENTS)
    throw new ArgumentError(`${call}: the ${what} must be whole numbers from 0 to below 2^48, and some are not.`);
  return [kept, greatest];
}

export interface Bincount {
  (x: Operand, options?: { minlength?: number; weights?: undefined }): Promise<Indices>;
  (x: Operand, options: { minlength?: number; weights: Operand }): Promise<GlobalArray<'float64'>>;
}

export const bincount: Bincount = selection(
  'bincount',
  1,
  ['weights', 'minlength'],
  async (steps, x: Node, { weights, minlength = 0 }: { weights?: Operand; minlength?: number }) => {
    checkInteger('bincount: minlength', minlength, 0);
    const amounts =
      weights === undefined
        ? undefined
        : broadcastNode('bincount', convertNode('bincount', nodeOf('bincount', weights), 'float64'), x.shape);
    const [at, greatest] = await checkedCounts(steps, x, 'values');
    const view = amounts && (await steps.kept(assignOwners(amounts, at.view.storage.team)))[0].view;
    return resultOf(await steps.summedAt(Math.max(minlength, greatest + 1), at, view ? 'float64' : 'int64', view ?? 1));
  },
);

export interface Repeat {
  <X extends Operand>(x: X, repeats: number, options?: { axis?: number }): Expression<TypeOf<X>>;
  /** With a count for each element, the shape depends on data. */
  <X extends Operand>(x: X, repeats: Operand, options?: { axis?: number }): Promise<GlobalArray<TypeOf<X>>>;
}

/** Without an axis, the array is flattened first. */
export const repeat: Repeat = defineFunction(
  'repeat',
  2,
  ['axis'],
  (operand: Operand, repeats: Operand, { axis: given }: { axis?: number | null }) => {
    const x =
      given === undefined || given === null ? flattenNode(nodeOf('repeat', operand)) : nodeOf('repeat', operand);
    const axis = axisOf('repeat', x, given ?? 0);
    if (typeof repeats === 'number')
      return expressionOf(repeatedNode('repeat', x, axis, checkInteger('repeat: the count', repeats, 0), false));
    return inSteps('repeat', async (steps) => {
      const each = broadcastNode('repeat', nodeOf('repeat', repeats), [x.shape[axis]]);
      checkTakes('repeat', each.dtype, 'reals');
      const counts = each.dtype === 'int32' ? each : convertNode('repeat', each, 'float64');
      if (x.shape.length === 1) return resultOf(await steps.expanded(counts, x));
      const team = survey([rootOf(x)]).team;
      const indices = await steps.indices(team ? assignOwners(counts, team) : counts);
      return (await steps.results(takeNode('repeat', x, indices, axis)))[0];
    });
  },
);

export interface BinOptions {
  /** How many equal bins, by default 10, or their edges. */
  bins?: number | ArrayLike<number> | Tensor;
  /** Of equal bins. By default from the least element to the greatest. */
  range?: readonly number[];
  /** What each element counts for. */
  weights?: Operand;
  /** Whether the counts are scaled so that their integral is 1. */
  density?: boolean;
}

async function histogramOf(x: Node, { bins, range, weights, density }: BinOptions): Promise<Histogram> {
  const isDensity = flag('histogram', 'density', density);
  const edges =
    bins instanceof Tensor
      ? await expressionOf<Expression<'float64'>>(convertNode('histogram', bins.toNode(), 'float64')).get()
      : bins;
  const nodes = weights === undefined ? [x] : [x, broadcastNode('histogram', nodeOf('histogram', weights), x.shape)];
  const found = await withArraysInOrder('histogram', nodes, ([values, amounts]) =>
    countInBins(values, edges, range, amounts),
  );
  if (!isDensity) return found;
  const total = found.counts.reduce((a, b) => a + b);
  return {
    ...found,
    counts: found.counts.map((count, bin) => count / (found.edges[bin + 1] - found.edges[bin]) / total),
  };
}

/** The counts and the edges of the bins, as plain data on every rank. Each bin holds its lower edge, and the last its upper one too. */
export const histogram: (x: Operand, options?: BinOptions | NonNullable<BinOptions['bins']>) => Promise<Histogram> =
  withLeadingOption(
    'bins',
    defineFunction('histogram', 1, ['bins', 'range', 'weights', 'density'], async (x: Operand, options: BinOptions) =>
      histogramOf(nodeOf('histogram', x), options),
    ),
  );
