// The nodes that only rearrange elements.
import { ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { modulo } from '../../src/support/integers.js';
import { product, sameList, times } from '../../src/support/lists.js';
import { isRowMajor, widthOf } from '../layout/layout.js';
import { pickAlong, type Place, placeOver, shapeOf } from '../layout/place.js';
import { checkShape, MAX_DIMENSIONS } from '../layout/shape.js';
import { permutePlace, slicePlace } from '../layout/slicing.js';
import { isWhole, placeAmong, viewOf } from '../moves/view.js';
import {
  combineIndices,
  type Index,
  indexAt,
  normaliseIndex,
  quotientOf,
  remainderOf,
  rotateIndex,
} from './indices.js';
import { broadcastShape, iota } from './maps.js';
import { arrayNode, makeNode, type Node, type NodeOf, withHalfAxis } from './node.js';
import { broadcastOwners, followOwners } from './owners.js';
import { multiplySizes, type Size } from './sizes.js';

type View = NodeOf<'view'>;

export const isReshape = ({ kind, name }: Node): boolean => kind === 'view' && name === 'reshape';

/**
 * `apply` to the operands, of which the first with axes is a reshape. If the others with axes reshape the same, it is applied
 * before them, since a reshape that runs axes together may have to be stored.
 */
export function applyBeforeReshaping(operands: Node[], apply: (operands: Node[]) => Node): Node {
  const {
    shape,
    inputs: [inner],
  } = operands.find(isReshape) as Node;
  const longAxes = (x: Node): number[] => x.shape.filter((extent) => extent !== 1);
  const isAlike = (x: Node): boolean =>
    x.shape.length === 0 ||
    (isReshape(x) && sameList(x.shape, shape) && sameList(longAxes(x.inputs[0]), longAxes(inner)));
  if (!operands.every(isAlike) || shape.length === 0 || inner.shape.length <= shape.length) return apply(operands);
  return reshapedNode(apply(operands.map((x) => (x.shape.length ? reshapedNode(x.inputs[0], inner.shape) : x))), shape);
}

/** A view whose `indices` hold its extents, so that it has a plan for each shape. `from` is as for `followOwners`. */
export function viewNode(
  name: string,
  x: Node,
  shape: readonly number[],
  from: readonly (number | undefined)[],
  indices: View['indices'],
  details: string,
): Node {
  const owners: View['owners'] = (inner) => followOwners(inner, shape, from);
  return makeNode(
    name,
    x.dtype,
    shape,
    [x],
    { kind: 'view', indices, owners },
    `${details} ${shape.join()} ${x.shape.join()}`,
  );
}

/** What `slicePlace`, `flipPlace` or `permutePlace` make of the node. */
export function viewOfPlace(name: string, x: Node, pick: (whole: Place) => Place): Node {
  const place = pick(placeOver(x.shape));
  const { picks, fixed } = place;
  const shape = shapeOf(place);
  const from = picks.map(({ axis }) => axis);
  const isPermutation =
    fixed.length === 0 && picks.every(({ axis, step, count }) => step === 1 && count === x.shape[axis]);
  if (isPermutation && isRowMajor(from)) return x;
  if (isPermutation && x.kind === 'view' && x.permutation) {
    const { permutation } = x;
    return permutedNode(
      x.inputs[0],
      from.map((axis) => permutation[axis]),
    );
  }
  // Each axis of the input has its start and its step.
  const numbers: number[] = [];
  const details = [Number(isPermutation), ...from];
  for (let axis = 0; axis < x.shape.length; axis++) {
    const { start, step } = pickAlong(place, axis);
    numbers.push(start, step);
    details.push(step === 1 ? -1 : -2);
  }
  const indices: View['indices'] = (outer, { number }) =>
    x.shape.map((_, axis) => {
      if (isPermutation) return outer[from.indexOf(axis)];
      const step = numbers[2 * axis + 1] === 1 ? 1 : number(2 * axis + 1);
      return from.includes(axis)
        ? combineIndices(number(2 * axis), [outer[from.indexOf(axis)], step])
        : indexAt(number(2 * axis));
    });
  const startsOf = (): (number | undefined)[] => picks.map(({ start, step }) => (step === 1 ? start : undefined));
  const owners: View['owners'] = (inner) => followOwners(inner, shape, from, startsOf());
  const kind = { kind: 'view', indices, owners, permutation: isPermutation ? from : undefined } as const;
  const node = makeNode(name, x.dtype, shape, [x], kind, details, isPermutation ? undefined : numbers);
  if (x.halfAxis === undefined) return node;
  const starts = startsOf();
  return withHalfAxis(
    node,
    placeAmong(
      from.map((axis, i) => starts[i] === 0 && axis),
      x.halfAxis,
    ),
  );
}

export const permutedNode = (x: Node, axes?: readonly number[]): Node =>
  viewOfPlace('permute', x, (whole) => permutePlace(whole, axes));

/** With one axis at another place, and the others in their order. */
export const movedNode = (x: Node, from: number, to: number): Node =>
  permutedNode(x, [...x.shape.keys()].toSpliced(from, 1).toSpliced(to, 0, from));

/** What the node permutes, and how. */
export function beforePermuting(x: Node): [inner: Node, axes: readonly number[]] {
  if (x.kind === 'view' && x.permutation) return [x.inputs[0], x.permutation];
  const same: [Node, number[]] = [x, [...x.shape.keys()]];
  if (x.kind !== 'array' || isWhole(x.view)) return same;
  const { place, storage } = x.view;
  const takesAll =
    place.source === storage.layout &&
    place.fixed.length === 0 &&
    place.picks.every(({ axis, step, count }) => step === 1 && count === storage.layout.shape[axis]);
  return takesAll ? [arrayNode(viewOf(storage), x.writes), place.picks.map(({ axis }) => axis)] : same;
}

/** From `start` to just before `stop` along one axis. */
export const stretch = (x: Node, axis: number, start: number, stop: number): Node =>
  viewOfPlace('slice', x, (whole) => slicePlace(whole, [...times(axis, () => null), [start, stop]]));

/** The indices of an operand that is broadcast to the shape of `outer`. */
export const broadcastIndices = (outer: Index[], outerShape: readonly number[], shape: readonly number[]): Index[] =>
  shape.map((extent, axis) => {
    const at = axis + outer.length - shape.length;
    return extent === outerShape[at] ? outer[at] : indexAt(0);
  });

export function broadcastNode(call: string, x: Node, shape: readonly number[]): Node {
  if (sameList(x.shape, shape)) return x;
  if (!sameList(broadcastShape(call, [shape, x.shape]), shape))
    throw new ShapeError(
      `${call}: ${formatShape(x.shape)} does not broadcast to ${formatShape(shape)}. Only extents of 1 can grow, and axes be added in front.`,
    );
  const indices: View['indices'] = (outer) => broadcastIndices(outer, shape, x.shape);
  const owners: View['owners'] = (inner) => broadcastOwners(inner, shape);
  return makeNode('broadcast', x.dtype, shape, [x], { kind: 'view', indices, owners }, [grownAxes(x.shape, shape)], []);
}

/** A bit for each axis of `inner` that is broadcast along the shape. */
export function grownAxes(inner: readonly number[], shape: readonly number[]): number {
  let bits = 0;
  for (let axis = 0; axis < inner.length; axis++)
    bits = 2 * bits + (inner[axis] === shape[axis + shape.length - inner.length] ? 0 : 1);
  return bits;
}

/** Runs of axes on each side that hold the same elements. Axes of extent 1 are in none. */
function runsOfAxes(outer: readonly number[], inner: readonly number[]): [outer: number[], inner: number[]][] {
  const runs: [number[], number[]][] = [];
  for (
    let nextOuter = 0, nextInner = 0, outerSize = 1, innerSize = 1;
    nextOuter < outer.length || nextInner < inner.length;
  ) {
    if (outer[nextOuter] === 1) nextOuter++;
    else if (inner[nextInner] === 1) nextInner++;
    else if (outerSize === innerSize) {
      runs.push([[nextOuter], [nextInner]]);
      outerSize = outer[nextOuter++];
      innerSize = inner[nextInner++];
    } else if (outerSize < innerSize) {
      runs[runs.length - 1][0].push(nextOuter);
      outerSize *= outer[nextOuter++];
    } else {
      runs[runs.length - 1][1].push(nextInner);
      innerSize *= inner[nextInner++];
    }
  }
  return runs;
}

/** Whether the node is an array's memory in which these axes follow each other without gaps, and lie on one rank. */
export function runsOnAlong(x: Node, axes: readonly number[]): boolean {
  if (x.kind !== 'array') return x.kind === 'constant';
  const { place, storage } = x.view;
  const { layout } = storage;
  if (place.source !== layout) return false;
  return axes.every((axis, i) => {
    const { axis: own, step, count } = place.picks[axis];
    if (step !== 1 || layout.ranksAlong(own) > 1) return false;
    if (i === 0) return true;
    const between = layout.axes.slice(place.picks[axes[i - 1]].axis + 1, own + 1);
    return (
      between.length > 0 &&
      between.every(
        ({ extent, shadow }, k) => widthOf(shadow) === 0 && extent === (k === between.length - 1 ? count : 1),
      )
    );
  });
}

/** The shape must have the node's size. */
export function reshapedNode(x: Node, shape: readonly number[]): Node {
  if (sameList(x.shape, shape)) return x;
  if (isReshape(x)) return reshapedNode(x.inputs[0], shape);
  const runs = shape.includes(0) ? [] : runsOfAxes(shape, x.shape);
  const indices: View['indices'] = (outer, { extent, innerExtent, isPacked }) => {
    const stridesOf = (extents: Size[]): Size[] => extents.map((_, i) => extents.slice(i + 1).reduce(multiplySizes, 1));
    const inner = x.shape.map(() => indexAt(0));
    for (const [outers, inners] of runs) {
      const outerStrides = stridesOf(outers.map(extent));
      const flat = combineIndices(0, ...outers.map((axis, i): [Index, Size] => [outer[axis], outerStrides[i]]));
      // Without gaps, the last of the axes simply runs on through the others.
      if (isPacked) inner[inners[inners.length - 1]] = inners.length > 1 ? normaliseIndex(flat) : flat;
      else
        for (const [i, stride] of stridesOf(inners.map(innerExtent)).entries())
          inner[inners[i]] =
            i === 0 ? quotientOf(flat, stride) : remainderOf(quotientOf(flat, stride), innerExtent(inners[i]));
    }
    return inner;
  };
  const owners: View['owners'] = (inner) =>
    followOwners(
      inner,
      shape,
      shape.map((_, axis) => runs.find(([outers]) => outers[0] === axis)?.[1][0]),
    );
  const merged = runs.filter(([, inners]) => inners.length > 1);
  const mergesInPlace = merged.length ? merged.every(([, inners]) => runsOnAlong(x, inners)) : undefined;
  const details = [Number(mergesInPlace ?? 2)];
  for (const [outers, inners] of runs) details.push(...outers, -1, ...inners, -2);
  return makeNode('reshape', x.dtype, shape, [x], { kind: 'view', indices, owners, mergesInPlace }, details, []);
}

/** `given` is a user's shape or number. One extent may be −1, and is then what the others leave. */
export function reshapedAsAsked(x: Node, given: number | readonly number[]): Node {
  const extents = [given].flat();
  const free = extents.indexOf(-1);
  const known = checkShape('reshape', free < 0 ? extents : extents.with(free, 1), 0, MAX_DIMENSIONS);
  const shape = free < 0 ? known : known.with(free, x.size / product(known));
  if (product(shape) === x.size && shape.every(Number.isInteger)) return reshapedNode(x, shape);
  throw new ShapeError(
    `reshape: ${formatShape(x.shape)} has ${x.size} elements, which ${show(given)} cannot hold. Give a shape of that size.`,
  );
}

export function rolledNode(x: Node, axis: number, shift: number): Node {
  const { shape } = x;
  if (shape[axis] === 0 || shift % shape[axis] === 0) return x;
  const indices: View['indices'] = (outer, { number, extent }) =>
    outer.with(axis, rotateIndex(outer[axis], number(0), extent(axis)));
  const owners: View['owners'] = (inner) => followOwners(inner, shape, [...shape.keys()]);
  return makeNode(
    'roll',
    x.dtype,
    shape,
    [x],
    { kind: 'view', indices, owners },
    [axis],
    [modulo(-shift, shape[axis])],
  );
}

/** The indices along one axis of a shape, ready to be broadcast to it. */
export const indicesAlongAxis = (shape: readonly number[], axis: number): Node =>
  insertAxes(
    iota(shape[axis]),
    times(shape.length - axis - 1, (i) => i + 1),
  );

/** With axes of extent 1 at these places of the result. */
export function insertAxes(x: Node, axes: readonly number[]): Node {
  if (axes.length === 0) return x;
  const shape: number[] = [];
  const from: (number | undefined)[] = [];
  for (let axis = 0, next = 0; axis < x.shape.length + axes.length; axis++) {
    const isNew = axes.includes(axis);
    shape.push(isNew ? 1 : x.shape[next]);
    from.push(isNew ? undefined : next++);
  }
  const indices: View['indices'] = (outer) => outer.filter((_, axis) => from[axis] !== undefined);
  const owners: View['owners'] = (inner) => followOwners(inner, shape, from);
  return makeNode('expandDims', x.dtype, shape, [x], { kind: 'view', indices, owners }, axes);
}
