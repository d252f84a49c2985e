// Reductions, scans, sorts, gathers and joins as nodes.
import { callTerm, castTo, type Formula, infix, negationTerm, select } from '../../src/compiler/loops/build.js';
import type { Accumulation } from '../../src/compiler/loops/loop-ir.js';
import { expectReuse } from '../../src/memory/allocator.js';
import { ELEMENT_BYTES, isBig } from '../../src/memory/items.js';
import { DtypeError, ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import { type Dtype, isComplex, isInteger, ITEMS } from '../layout/dtypes.js';
import type { Layout } from '../layout/layout.js';
import { isSpread } from '../layout/sections.js';
import { MAX_ELEMENTS } from '../layout/shape.js';
import { blockLayout, replicatedLayout } from '../layout/templates.js';
import { multiplyLines, type Scan, scanLines } from '../loops/cumulative.js';
import { searchSorted, type Side } from '../loops/searching.js';
import { sortLines } from '../loops/sorting.js';
import { placeAmong } from '../moves/view.js';
import { checkedNode, checkTakes, convertNode, iota, literalNode, mapNode } from './maps.js';
import {
  allAxesOf,
  isWrittenOut,
  makeNode,
  type Node,
  type NodeOf,
  type PassTraits,
  type Planner,
  type Requirement,
  withHalfAxis,
} from './node.js';
import { both, either, whereNode } from './operators.js';
import { followOwners, withWholeAxis } from './owners.js';
import { promoteTypes, resultTypeOf } from './promotion.js';
import { formulaOfSize } from './sizes.js';
import { indicesAlongAxis, insertAxes, isReshape, reshapedNode, runsOnAlong, stretch } from './views.js';

/** Loops accumulate in three types only. */
function wideTypeOf(operation: Accumulation, dtype: Dtype): Dtype {
  if (isComplex(dtype)) return 'complex128';
  return isBig(ITEMS[dtype].element) || (isInteger(dtype) && operation === 'sum') ? 'int64' : 'float64';
}

/** Keeps the order of unsigned integers among signed ones, and undoes that. */
const signFlipped = (x: Node, dtype: Dtype): Node =>
  mapNode('flip sign', dtype, [x], ([a]) => infix(castTo(ITEMS.int64, a), '^', -(2n ** 63n)));

/** The result has the type of `x`, and lacks the axes. */
export function reducedNode(call: string, operation: Accumulation, x: Node, axes: readonly number[]): Node {
  if (operation !== 'sum') checkTakes(call, x.dtype, 'reals');
  if (operation !== 'sum' && x.size === 0 && axes.some((axis) => x.shape[axis] === 0))
    throw new ShapeError(
      `${call}: ${formatShape(x.shape)} has no elements along ${axes.length > 1 ? 'axes' : 'axis'} ${axes.join(', ')}, so there is no result.`,
    );
  if (axes.length === 0) return convertNode(call, x, x.dtype);
  // A reshape may have to be stored, and all elements need none.
  if (axes.length === x.shape.length && isReshape(x) && x.inputs[0].shape.length > axes.length)
    return reducedNode(call, operation, x.inputs[0], allAxesOf(x.inputs[0]));
  if (x.dtype === 'uint64' && operation !== 'sum')
    return signFlipped(reducedNode(call, operation, signFlipped(x, 'int64'), axes), 'uint64');
  const { dtype, shape: extents } = x;
  const wide = dtype === 'float64' ? dtype : wideTypeOf(operation, dtype);
  const shape: number[] = [];
  const sorted: number[] = [];
  let bits = 0;
  for (let i = 0; i < axes.length; i++) bits |= 1 << axes[i];
  for (let axis = 0; axis < extents.length; axis++)
    if (bits & (1 << axis)) sorted.push(axis);
    else shape.push(extents[axis]);
  const input = wide === dtype && x.kind !== 'scalar' ? x : convertNode(call, x, wide);
  const details = isWrittenOut(input, sorted) ? [-bits, ...sorted.map((axis) => extents[axis])] : bits;
  const node = makeNode(operation, wide, shape, [input], { kind: 'reduce', operation, axes: sorted }, details);
  if (x.halfAxis !== undefined)
    node.halfAxis = placeAmong(
      [...x.shape.keys()].filter((axis) => !axes.includes(axis)),
      x.halfAxis,
    );
  return wide === dtype ? node : convertNode(call, node, dtype);
}

/** The first index at which `x` is `best`, which is its least or greatest along the axes: one axis, or all in row-major order. */
export function placeOfExtreme(call: string, x: Node, best: Node, axes: readonly number[], mask?: Node): Node {
  const all = axes.length === 1 ? indicesAlongAxis(x.shape, axes[0]) : reshapedNode(iota(x.size), x.shape);
  const indices = mask ? whereNode(mask, all, literalNode(MAX_ELEMENTS, 'int64')) : all;
  const isBest = (a: Formula, b: Formula): Formula =>
    isInteger(x.dtype) ? infix(a, '==', b) : either(infix(a, '==', b), callTerm('isNaN', a));
  const marked = mapNode('if extreme', 'int64', [x, insertAxes(best, axes), indices], ([a, b, i]) =>
    select(isBest(a, b), i, BigInt(MAX_ELEMENTS)),
  );
  return reducedNode(call, 'min', marked, axes);
}

/** The largest number of single precision. */
const MAX_SINGLE = (2 - 2 ** -23) * 2 ** 127;

/**
 * Two doubles that add up to `x`, of which the first has only 24 bits. Those of like size add up exactly, and what the
 * sum of the second loses no longer counts. So a mean far from zero keeps its digits, in one pass.
 */
function splitForSumming(x: Node): Node[] {
  const rounded = (part: Formula): Formula =>
    select(infix(callTerm('abs', part), '<', MAX_SINGLE), callTerm('fround', part), 0);
  const leading = mapNode('leading bits', x.dtype, [x], ([z]) =>
    isComplex(x.dtype) ? callTerm('complex', rounded(callTerm('re', z)), rounded(callTerm('im', z))) : rounded(z),
  );
  return [leading, mapNode('trailing bits', x.dtype, [x, leading], ([z, first]) => infix(z, '-', first))];
}

/** The sum over `count`, in double precision. `count` has the result's shape, or none. */
export function averageNode(call: string, x: Node, axes: readonly number[], count: Node): Node {
  const wide = convertNode(call, x, promoteTypes(x.dtype, 'float64'));
  const isNarrow = ELEMENT_BYTES[ITEMS[x.dtype].element] < 8;
  const totals = (isNarrow ? [wide] : splitForSumming(wide)).map((part) => reducedNode(call, 'sum', part, axes));
  const formula = ([n, ...sums]: Formula[]): Formula =>
    sums.map((total): Formula => infix(total, '/', n)).reduce((a, b) => infix(a, '+', b));
  return mapNode('mean', wide.dtype, [count, ...totals], formula, 4);
}

const layoutOfLines = (owners: Layout, axis: number): Layout =>
  owners.ranksAlong(axis) === 1 ? owners : blockLayout(owners.ranks, owners.dtype, owners.shape, axis);

const scanPlanner =
  (operation: Scan, axis: number): Planner =>
  ([owners]) => {
    const layout = layoutOfLines(owners, axis);
    return {
      inputs: [layout],
      output: layout,
      run: (call, output, [{ memory }]) => scanLines(call, operation, output.memory, { layout, memory, axis }),
      describe: () => [
        `along axis ${axis}${layout.ranksAlong(axis) > 1 ? ", with each line's totals so far passed on between the ranks" : ''}`,
      ],
    };
  };

/** Running sums or products, of the type of `x`. */
export function scannedNode(call: string, operation: Scan, x: Node, axis: number): Node {
  const input = convertNode(call, x, isInteger(x.dtype) ? 'int64' : x.dtype);
  const totals = passNode(
    `running ${operation}`,
    input.dtype,
    x.shape,
    [input],
    scanPlanner(operation, axis),
    `${axis}`,
    { runsAlone: true },
  );
  return convertNode(call, withHalfAxis(totals, x.halfAxis), x.dtype);
}

const productPlanner =
  (axis: number): Planner =>
  ([owners], team) => {
    const layout = layoutOfLines(owners, axis);
    const shape = layout.shape.with(axis, 1);
    const isSpreadAlong = layout.ranksAlong(axis) > 1;
    return {
      inputs: [layout],
      output: isSpreadAlong
        ? replicatedLayout(team, layout.dtype, shape)
        : (followOwners(layout, shape, [...shape.keys()]) as Layout),
      run: (call, output, [{ memory }]) => multiplyLines(call, output, { layout, memory, axis }),
      describe: () => [`along axis ${axis}${isSpreadAlong ? ", with each rank's products sent to all" : ''}`],
    };
  };

/** The products along an axis, which keeps an extent of 1. No partial product overflows or vanishes. */
export function multipliedNode(call: string, x: Node, axis: number): Node {
  const input = convertNode(call, x, isInteger(x.dtype) ? 'int64' : x.dtype);
  const shape = x.shape.with(axis, 1);
  const products = passNode('product', input.dtype, shape, [input], productPlanner(axis), `${axis}`, {
    runsAlone: true,
  });
  return convertNode(call, products, x.dtype);
}

const sortPlanner =
  (wantsIndices: boolean): Planner =>
  ([owners], team) => {
    const { dtype, shape } = owners;
    const axis = shape.length - 1;
    const areFew = Math.max(1, ...shape.slice(0, -1)) < team.size && owners.ranksAlong(axis) > 1;
    const layout = areFew ? blockLayout(team, dtype, shape, axis) : withWholeAxis(owners, axis);
    return {
      inputs: [layout],
      output: layout.with(wantsIndices ? 'int64' : dtype),
      run(call, output, [source]) {
        if (areFew) expectReuse(4 * output.layout.ownBytes);
        return sortLines(call, output, source, wantsIndices);
      },
      describe: () => [areFew ? 'a sample sort, in which all elements travel' : 'each line where it lies'],
    };
  };

/** Sorts along the last axis, or gives the indices that do. Equal elements keep their order, and NaN comes last. */
export function sortedNode(name: 'sort' | 'argsort', x: Node): Node {
  checkTakes(name, x.dtype, 'reals');
  const keys =
    x.dtype === 'uint64'
      ? signFlipped(x, 'int64')
      : convertNode(name, x, isInteger(x.dtype) ? promoteTypes(x.dtype, 'int32') : x.dtype);
  const dtype = name === 'sort' ? keys.dtype : 'int64';
  const sorted = passNode(name, dtype, x.shape, [keys], sortPlanner(name === 'argsort'), '', { runsAlone: true });
  return name === 'argsort'
    ? sorted
    : x.dtype === 'uint64'
      ? signFlipped(sorted, 'uint64')
      : convertNode(name, sorted, x.dtype);
}

/** A vector of up to this many elements is copied to every rank that searches it. */
const REPLICATED_SEARCH_ELEMENTS = 2 ** 16;

const searchPlanner =
  (side: Side): Planner =>
  ([{ dtype, shape }, values], team) => {
    const isCopied = shape[0] <= Math.max(REPLICATED_SEARCH_ELEMENTS, product(values.shape) / team.size);
    const output = values.with('int64');
    return {
      inputs: [(isCopied ? replicatedLayout : blockLayout)(team, dtype, shape), values],
      output,
      run: (call, result, [vector, given]) => searchSorted(call, result, vector, given, side),
      describe: () => [isCopied ? 'in a copy of the vector on each rank' : "each value travels to its block's rank"],
    };
  };

/** For each value, how many entries of a sorted vector come before it. */
export function searchedNode(call: string, sorted: Node, given: Node, side: Side): Node {
  // As in NumPy, a number has a type of its own here.
  const values = convertNode(call, given, given.dtype);
  const common = resultTypeOf([sorted, values]);
  checkTakes(call, common, 'reals');
  const widened = (x: Node): Node => convertNode(call, x, isInteger(common) ? promoteTypes(common, 'int32') : common);
  const keysOf = (x: Node): Node =>
    common === 'uint64' ? signFlipped(convertNode(call, x, common), 'int64') : widened(x);
  const list = values.shape.length ? keysOf(values) : reshapedNode(keysOf(values), [1]);
  const places = passNode('search', 'int64', list.shape, [keysOf(sorted), list], searchPlanner(side), side, {
    runsAlone: true,
  });
  return reshapedNode(places, values.shape);
}

/** The indices, which must be whole and within the axis. They are checked here, since `x` need be no array. */
function checkedIndices(call: string, indices: Node, extent: number): Node {
  const { dtype } = indices;
  const holds: Requirement['holds'] = (i, { number }) => {
    const limit = formulaOfSize(number(0));
    const isInside = both(infix(i, '>=', negationTerm(limit)), infix(i, '<', limit));
    return isInteger(dtype) ? isInside : both(isInside, infix(i, '==', callTerm('floor', i)));
  };
  const errorOf = (index: number): Error =>
    new ShapeError(
      `${call}: an index is ${index}, but the axis has ${extent} elements. Use whole numbers from ${-extent} to ${extent - 1}.`,
    );
  return checkedNode('check index', indices, { holds, errorOf }, [extent]);
}

const fromTheEnd: NodeOf<'map'>['formula'] = ([i], _bind, _indices, { number }) =>
  select(infix(i, '<', 0), infix(i, '+', formulaOfSize(number(0))), i);

/** Indices along an axis of `shape`, from 0 up. Negative ones count from the end, and others fail when they are evaluated. */
export function indicesInto(call: string, indices: Node, shape: readonly number[], axis: number): Node {
  checkTakes(call, indices.dtype, 'reals');
  if (indices.dtype === 'bool')
    throw new DtypeError(`${call}: the indices hold bool. For a mask, use np.extract or np.where.`);
  const extent = shape[axis];
  const dtype =
    isInteger(indices.dtype) && indices.dtype !== 'uint64'
      ? promoteTypes(indices.dtype, extent < 2 ** 31 ? 'int32' : 'int64')
      : 'float64';
  const checked = checkedIndices(call, convertNode(call, indices, dtype), extent);
  const kind = { kind: 'map', formula: fromTheEnd, cost: 1 } as const;
  return makeNode('index', dtype, checked.shape, [checked], kind, undefined, [extent]);
}

/** The elements of `x` at one node of indices for each of the axes. `details` tell its `split` from others of the call. */
export function gatheredNode(
  call: string,
  x: Node,
  indices: readonly Node[],
  axes: readonly number[],
  shape: readonly number[],
  split: NodeOf<'gather'>['split'],
  details: readonly number[] = [],
): Node {
  const lists = indices.map((list, i) => indicesInto(call, list, x.shape, axes[i]));
  const empty = axes.find((axis) => x.shape[axis] === 0);
  if (empty !== undefined && product(shape) > 0)
    throw new ShapeError(`${call}: axis ${empty} of ${formatShape(x.shape)} has no elements to take.`);
  return makeNode(call, x.dtype, shape, [x, ...lists], { kind: 'gather', split }, [...axes, -1, ...details]);
}

/** The parts have one type, and tile the shape. */
export const joinedNode = (
  name: string,
  shape: readonly number[],
  parts: readonly Node[],
  corners: readonly number[][],
): Node =>
  shape.includes(0)
    ? reshapedNode(stretch(parts[0], shape.indexOf(0), 0, 0), shape)
    : makeNode(name, parts[0].dtype, shape, parts, { kind: 'join' }, undefined, corners.flat());

export function passNode(
  name: string,
  dtype: Dtype,
  shape: readonly number[],
  inputs: readonly Node[],
  plan: Planner,
  details: string,
  { runsAlone, factorAxes }: PassTraits = {},
): Node {
  const packedInputs = runsAlone ? inputs.map(isPacked) : undefined;
  // Any other pass is planned for its exact shapes, as its planner may have been.
  const all = runsAlone || factorAxes ? `${details} ${packedInputs?.join()}` : `${details} ${shape.join()}`;
  return makeNode(name, dtype, shape, inputs, { kind: 'pass', plan, runsAlone, factorAxes, packedInputs }, all);
}

/** Whether the node is an array's memory, in one piece on each rank. */
function isPacked(x: Node): boolean {
  if (x.kind !== 'array' || isSpread(x.view.storage.layout) || x.shape.length === 0) return false;
  const last = x.view.place.picks[x.shape.length - 1];
  return last.axis === x.view.storage.layout.shape.length - 1 && runsOnAlong(x, [...x.shape.keys()]);
}
