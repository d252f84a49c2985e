// NumPy's subscripts: integers, slices that clamp, new axes, the ellipsis, arrays of indices, and masks.
import { broadcastShape, checkedNode, convertNode } from '../pgas/graph/maps.js';
import { type Node, type NodeOf, type Requirement, scalarNode } from '../pgas/graph/node.js';
import { addNodes, both, operate, whereNode } from '../pgas/graph/operators.js';
import { gatheredNode, indicesInto } from '../pgas/graph/primitives.js';
import { levelOf, resultTypeOf } from '../pgas/graph/promotion.js';
import { formulaOfSize } from '../pgas/graph/sizes.js';
import {
  broadcastIndices,
  broadcastNode,
  grownAxes,
  indicesAlongAxis,
  insertAxes,
  reshapedNode,
} from '../pgas/graph/views.js';
import type { Dtype } from '../pgas/layout/dtypes.js';
import type { SliceEntry } from '../pgas/layout/slicing.js';
import { checkView } from '../pgas/moves/view.js';
import type { Elementwise, Operand } from '../pgas/operand-types.js';
import type { Section } from '../pgas/section.js';
import { type Store, storeAll } from '../pgas/stores.js';
import { expressionOf, nodeOf, Tensor } from '../pgas/tensor.js';
import { callTerm, infix } from '../src/compiler/loops/build.js';
import { packedStrides } from '../src/memory/strides.js';
import { checkArguments } from '../src/support/arguments.js';
import { ArgumentError, DtypeError, ShapeError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import { clamp } from '../src/support/integers.js';
import { product, sameList, times } from '../src/support/lists.js';
import { type Shape, shapeFrom } from './creation.js';
import { defineFunction, formulaNode } from './define.js';

/** Python's `start:stop:step`. */
export class Slice {
  constructor(
    readonly start: number | null,
    readonly stop: number | null,
    readonly step: number | null,
  ) {}
}

export const ELLIPSIS = Symbol('...');

/** `null` is a new axis. A node holds indices or a mask. */
export type Subscript = number | Slice | null | typeof ELLIPSIS | Node;

/** An array of indices or a mask, and its first axis in what the entries leave. */
interface Listed {
  axis: number;
  node: Node;
}

/** What some subscripts select: first the entries of a slice, then the lists, and then new axes. */
export interface Selection {
  entries: SliceEntry[];
  lists: Listed[];
  /** The place of the lists' axes among the slice's other axes. */
  listsAt: number;
  /** Those of the result. */
  newAxes: number[];
}

const isList = (subscript: Subscript): subscript is Node =>
  typeof subscript === 'object' && subscript !== null && !(subscript instanceof Slice);
export const isMask = ({ dtype }: Node): boolean => dtype === 'bool';

function axesTakenBy(subscript: Subscript): number {
  if (subscript === null || subscript === ELLIPSIS) return 0;
  return isList(subscript) && isMask(subscript) ? subscript.shape.length : 1;
}

export function clampEnd(end: number | null, extent: number, open: number, least: number): number {
  return end === null ? open : clamp(end < 0 ? end + extent : end, least, extent + least);
}

function entryOf({ start, stop, step }: Slice, extent: number): SliceEntry {
  if (step === 0) throw new ArgumentError('The step of a slice is 0. Give another.');
  if (step === null || step > 0) {
    const first = clampEnd(start, extent, 0, 0);
    return [first, Math.max(first, clampEnd(stop, extent, extent, 0)), Math.min(step ?? 1, extent + 1)];
  }
  const first = clampEnd(start, extent, extent - 1, -1);
  const last = clampEnd(stop, extent, -1, -1);
  return first <= last ? [0, 0] : [first, last, Math.max(step, -extent)];
}

/** How many axes the lists give together. A mask gives one. */
const axesOfLists = (lists: readonly Listed[]): number =>
  Math.max(0, ...lists.map(({ node }) => (isMask(node) ? 1 : node.shape.length)));

/** As in NumPy, the lists' axes come first if anything but an integer stands between two lists, or between a list and an integer. */
function areListsApart(subscripts: readonly Subscript[]): boolean {
  const isIndex = (subscript: Subscript): boolean => typeof subscript === 'number' || isList(subscript);
  return !subscripts.slice(subscripts.findIndex(isIndex), subscripts.findLastIndex(isIndex)).every(isIndex);
}

function placeLists(selection: Selection, subscripts: readonly Subscript[], newAxesBefore: number): void {
  const { lists, newAxes } = selection;
  const areApart = areListsApart(subscripts);
  selection.listsAt = areApart ? 0 : lists[0].axis;
  for (let i = areApart ? 0 : newAxesBefore; i < newAxes.length; i++) newAxes[i] += axesOfLists(lists);
}

export function selectionOf(shape: readonly number[], subscripts: readonly Subscript[]): Selection {
  let spare = shape.length;
  for (let i = 0; i < subscripts.length; i++) spare -= axesTakenBy(subscripts[i]);
  if (spare < 0)
    throw new ShapeError(
      `There are subscripts for ${shape.length - spare} axes, but the array is ${formatShape(shape)}. Give at most ${shape.length}.`,
    );
  const selection: Selection = { entries: [], lists: [], listsAt: 0, newAxes: [] };
  const { entries, lists, newAxes } = selection;
  let keptAxes = 0;
  let listedAxes = 0;
  let newAxesBefore = 0;
  for (let i = 0; i < subscripts.length; i++) {
    const subscript = subscripts[i];
    if (typeof subscript === 'number') entries.push(subscript);
    else if (subscript === null) newAxes.push(keptAxes + newAxes.length);
    else if (subscript instanceof Slice) {
      entries.push(entryOf(subscript, shape[entries.length]));
      keptAxes++;
    } else if (subscript === ELLIPSIS) {
      if (subscripts.indexOf(ELLIPSIS) < i)
        throw new ArgumentError('A subscript has only one "...". Write the other axes as ":".');
      for (let axis = 0; axis < spare; axis++, keptAxes++) entries.push(null);
    } else {
      if (lists.push({ axis: keptAxes + listedAxes, node: subscript }) === 1) newAxesBefore = newAxes.length;
      for (let axis = 0; axis < axesTakenBy(subscript); axis++, listedAxes++) entries.push(null);
    }
  }
  if (lists.length > 0) placeLists(selection, subscripts, newAxesBefore);
  return selection;
}

/** The axes that arrays of indices leave, the shape of those arrays together, and that of all which they select. */
function shapesOf(
  extents: readonly number[],
  { lists, listsAt }: Selection,
): [others: number[], listed: readonly number[], all: number[]] {
  const others = [...extents.keys()].filter((axis) => lists.every((list) => list.axis !== axis));
  const listed = broadcastShape(
    'The index arrays',
    lists.map(({ node }) => node.shape),
  );
  return [others, listed, others.map((axis) => extents[axis]).toSpliced(listsAt, 0, ...listed)];
}

function gatherListed(x: Node, selection: Selection): Node {
  const { lists, listsAt } = selection;
  if (lists.some(({ node }) => isMask(node)))
    throw new ShapeError(
      'What a mask selects has no known shape, so a formula cannot read it. Use np.extract(mask, x), a reduction with { where: mask }, or where(mask, x, y).',
    );
  const [others, listed, shape] = shapesOf(x.shape, selection);
  const axes = lists.map(({ axis }) => axis);
  const shapes = lists.map(({ node }) => node.shape);
  const split: NodeOf<'gather'>['split'] = (outer) => {
    const kept = outer.toSpliced(listsAt, listed.length);
    const along = outer.slice(listsAt, listsAt + listed.length);
    return [
      shapes.map((own) => broadcastIndices(along, listed, own)),
      (found) =>
        times(axes.length + others.length, (axis) =>
          axes.includes(axis) ? found[axes.indexOf(axis)] : kept[others.indexOf(axis)],
        ),
    ];
  };
  const details = [listsAt, ...shapes.map((own) => grownAxes(own, listed))];
  return gatheredNode(
    'index',
    x,
    lists.map(({ node }) => node),
    axes,
    shape,
    split,
    details,
  );
}

/** `x[subscripts]`. Of an array, integers and slices alone give a section. */
export function subscripted(x: Tensor, selection: Selection): Tensor {
  const { entries, lists, newAxes } = selection;
  const sliced = x.slice(...entries);
  if (lists.length + newAxes.length === 0) return sliced;
  return expressionOf(
    insertAxes(lists.length > 0 ? gatherListed(sliced.toNode(), selection) : sliced.toNode(), newAxes),
  );
}

/** The value in the shape of what is selected, without its new axes. As in NumPy, it may have more axes of extent 1 in front. */
function fitValue(call: string, value: Node, shape: readonly number[], newAxes: readonly number[]): Node {
  const wanted = newAxes.reduce((extents, axis) => extents.toSpliced(axis, 0, 1), shape);
  const excess = value.shape.length - wanted.length;
  const isPadded = excess > 0 && product(value.shape.slice(0, excess)) === 1;
  return reshapedNode(
    broadcastNode(call, isPadded ? reshapedNode(value, value.shape.slice(excess)) : value, wanted),
    shape,
  );
}

/** Makes what is stored from the old elements and the right side. */
export type Combine = (old: Node, value: Node) => Node;

function maskedStore(call: string, target: Section, selection: Selection, value: Node, combine?: Combine): Store {
  const { lists, listsAt, newAxes } = selection;
  const [{ axis, node: mask }] = lists;
  if (lists.length > 1)
    throw new ArgumentError('A mask must be the only array in its subscript. Make one mask for all the axes.');
  const { shape } = target;
  const end = axis + mask.shape.length;
  if (!sameList(mask.shape, shape.slice(axis, end)))
    throw new ShapeError(
      `The mask is ${formatShape(mask.shape)}, but its axes are ${formatShape(shape.slice(axis, end))}. Give it their shape.`,
    );
  const selected = shape.toSpliced(axis, mask.shape.length).toSpliced(listsAt, 0, 1);
  const back = selected.length - listsAt + newAxes.filter((added, i) => added - i > listsAt).length;
  if ((value.shape.at(-back) ?? 1) !== 1)
    throw new ShapeError(
      `The value is ${formatShape(value.shape)}, but under a mask it must be constant along the masked axes. For a value at each place, assign where(mask, value, old).`,
    );
  const constant = value.shape.length
    ? reshapedNode(
        fitValue(call, value, selected, newAxes),
        shape.map((extent, i) => (i >= axis && i < end ? 1 : extent)),
      )
    : value;
  const old = target.toNode();
  const test = insertAxes(
    mask,
    times(shape.length - end, (i) => mask.shape.length + i),
  );
  return {
    target,
    value: whereNode(test, convertNode(call, combine ? combine(old, constant) : constant, target.dtype), old),
  };
}

/** The row-major place in the target of each element that the lists select. */
function placesOf(call: string, extents: readonly number[], selection: Selection): Node {
  const { lists, listsAt } = selection;
  const [others, listed, shape] = shapesOf(extents, selection);
  const behind = shape.length - listsAt - listed.length;
  const indices: Node[] = [];
  for (const { axis, node } of lists)
    indices[axis] = insertAxes(
      indicesInto(call, node, extents, axis),
      times(behind, (i) => node.shape.length + i),
    );
  for (const [i, axis] of others.entries())
    indices[axis] = indicesAlongAxis(shape, i < listsAt ? i : i + listed.length);
  const terms = packedStrides(extents).map((stride, axis) =>
    operate('multiply', indices[axis], scalarNode(stride, 'float64')),
  );
  return broadcastNode(call, terms.reduce(addNodes), shape);
}

/** `x[subscripts] = value`, or with `combine` an update such as `+=`. */
export function storeOf(call: string, x: Section, selection: Selection, value: Node, combine?: Combine): Store {
  const { entries, lists, newAxes } = selection;
  const target = entries.length > 0 ? x.slice(...entries) : x;
  if (lists.some(({ node }) => isMask(node))) return maskedStore(call, target, selection, value, combine);
  const places = lists.length > 0 ? placesOf(call, target.shape, selection) : undefined;
  const shape = places?.shape ?? target.shape;
  const isPlain = newAxes.length === 0 && value.shape.length <= shape.length;
  let stored = isPlain ? value : fitValue(call, value, shape, newAxes);
  if (combine) stored = combine(places ? gatherListed(target.toNode(), selection) : target.toNode(), stored);
  return { target, places, value: broadcastNode(call, convertNode(call, stored, target.dtype), shape) };
}

/** As in NumPy, an update in place may lose precision, but not the fraction or the imaginary part. */
export function checkSameKind(call: string, given: Dtype, target: Dtype): void {
  if (levelOf(given) > levelOf(target))
    throw new DtypeError(
      `${call} gives ${given}, which a target of ${target} cannot hold. Create the target with that type, or convert with astype.`,
    );
}

/** An array of indices, or with `Operand[]` of tensors or lists, one for each leading axis. */
export type Indices = Operand | readonly Operand[];

/** Adds the values at the indices, once for each time that an index occurs: NumPy's `add.at`. Collective. */
export async function addAt(target: Section, indices: Indices, values: Operand): Promise<void> {
  checkArguments('addAt', arguments, 3);
  checkView('addAt', 'target', target);
  const isPerAxis = Array.isArray(indices) && indices.some((one) => one instanceof Tensor);
  const lists = (isPerAxis ? (indices as Operand[]) : [indices]).map((list) => nodeOf('addAt', list));
  const amounts = nodeOf('addAt', values);
  if (target.dtype === 'bool') throw new DtypeError('addAt: the target holds bool. Count in an integer type.');
  checkSameKind('addAt: the sum', resultTypeOf([target.toNode(), amounts]), target.dtype);
  const selection = selectionOf(target.shape, lists);
  if (lists.some(isMask)) await storeAll('addAt', [storeOf('addAt', target, selection, amounts, addNodes)]);
  else await storeAll('addAt', [storeOf('addAt', target, selection, amounts)], 'sum');
}

/** One node of indices for each axis, from places in row-major order. */
export function unravelledNodes(flat: Node, shape: readonly number[]): Node[] {
  return packedStrides(shape).map((stride, axis) => {
    const numbers = [stride, shape[axis]].map((number) => scalarNode(number, 'float64'));
    return formulaNode(
      'unravel',
      'int64',
      [convertNode('unravel', flat, 'float64'), ...numbers],
      (place, step, extent) => {
        const above = callTerm('floor', infix(place, '/', step));
        return infix(above, '-', infix(extent, '*', callTerm('floor', infix(above, '/', extent))));
      },
    );
  });
}

/** The indices, one for each axis of the shape, of places in row-major order. */
export const unravelIndex: <X extends Operand>(indices: X, shape: Shape) => Elementwise<'int64', X>[] = defineFunction(
  'unravelIndex',
  2,
  [],
  (indices: Operand, given: Shape) => {
    const shape = shapeFrom('unravelIndex', given);
    const size = product(shape);
    const holds: Requirement['holds'] = (i, { number }) =>
      both(both(infix(i, '>=', 0), infix(i, '<', formulaOfSize(number(0)))), infix(i, '==', callTerm('floor', i)));
    const errorOf = (index: number): Error =>
      new ShapeError(
        `unravelIndex: an index is ${index}, but ${formatShape(shape)} has ${size} elements. Use whole numbers from 0 to ${size - 1}.`,
      );
    const flat = convertNode('unravelIndex', nodeOf('unravelIndex', indices), 'float64');
    return unravelledNodes(checkedNode('check place', flat, { holds, errorOf }, [size]), shape).map((node) =>
      expressionOf(node),
    );
  },
);
