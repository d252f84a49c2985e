// The nodes that only rearrange elements.
import { ShapeError } from '../../src/support/errors.js';
import { formatShape } from '../../src/support/format.js';
import { product, sameList, times } from '../../src/support/lists.js';
import { packedStrides } from '../../src/memory/strides.js';
import { isRowMajor } from '../layout/layout.js';
import { wholeOf, type Place, type Source } from '../layout/place.js';
import { permutePlace, slicePlace } from '../layout/slicing.js';
import { isWhole, placeAmong, viewOf } from '../moves/view.js';
import { combineIndices, indexAt, quotientOf, remainderOf, rotateIndex, type Index } from './indices.js';
import { broadcastShape } from './maps.js';
import { arrayNode, makeNode, withHalfAxis, type Node, type NodeOf } from './node.js';
import { broadcastOwners, followOwners } from './owners.js';

type View = NodeOf<'view'>;

/** `from` is as for `followed`. */
export function viewNode(
  name: string,
  x: Node,
  shape: readonly number[],
  from: readonly (number | undefined)[],
  indices: View['indices'],
  details: string,
): Node {
  return makeNode(
    name,
    x.dtype,
    shape,
    [x],
    { kind: 'view', indices, owners: (inner) => followOwners(inner, shape, from) },
    details,
  );
}

/** What `sliced`, `flipped` or `permuted` make of the node. */
export function viewOfPlace(name: string, x: Node, pick: (whole: Place) => Place): Node {
  const { picks, fixed } = pick(wholeOf({ shape: x.shape } as Source));
  const shape = picks.map(({ count }) => count);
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
  const starts = picks.map(({ start, step }) => (step === 1 ? start : undefined));
  function indices(outer: Index[]): Index[] {
    const inner: Index[] = [];
    for (const { axis, start } of fixed) inner[axis] = indexAt(start);
    for (const [i, { axis, start, step }] of picks.entries()) inner[axis] = combineIndices(start, [outer[i], step]);
    return inner;
  }
  const owners: View['owners'] = (inner) => followOwners(inner, shape, from, starts);
  const node = makeNode(
    name,
    x.dtype,
    shape,
    [x],
    { kind: 'view', indices, owners, permutation: isPermutation ? from : undefined },
    JSON.stringify([picks, fixed]),
  );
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
  return takesAll ? [arrayNode(viewOf(storage), x.version), place.picks.map(({ axis }) => axis)] : same;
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
  return makeNode('broadcast', x.dtype, shape, [x], {
    kind: 'view',
    indices: (outer) => broadcastIndices(outer, shape, x.shape),
    owners: (inner) => broadcastOwners(inner, shape),
  });
}

/** Runs of axes on each side that hold the same elements. Axes of extent 1 are in none. */
function runsOfAxes(outer: readonly number[], inner: readonly number[]): [outer: number[], inner: number[]][] {
  const [outers, inners] = [outer, inner].map((shape) => [...shape.keys()].filter((axis) => shape[axis] !== 1));
  const runs: [number[], number[]][] = [];
  while (outers.length) {
    const run: [number[], number[]] = [outers.splice(0, 1), inners.splice(0, 1)];
    const excess = (): number =>
      product(run[0].map((axis) => outer[axis])) - product(run[1].map((axis) => inner[axis]));
    while (excess() !== 0) run[Number(excess() > 0)].push(...(excess() > 0 ? inners : outers).splice(0, 1));
    runs.push(run);
  }
  return runs;
}

/** The shape must have the node's size. */
export function reshapedNode(x: Node, shape: readonly number[]): Node {
  if (sameList(x.shape, shape)) return x;
  const runs = shape.includes(0) ? [] : runsOfAxes(shape, x.shape);
  function indices(outer: Index[]): Index[] {
    const inner = x.shape.map(() => indexAt(0));
    for (const [outers, inners] of runs) {
      const [outerStrides, innerStrides] = [outers.map((axis) => shape[axis]), inners.map((axis) => x.shape[axis])].map(
        (extents) => packedStrides(extents),
      );
      const flat = combineIndices(0, ...outers.map((axis, i): [Index, number] => [outer[axis], outerStrides[i]]));
      for (const [i, axis] of inners.entries())
        inner[axis] =
          i === 0 ? quotientOf(flat, innerStrides[0]) : remainderOf(quotientOf(flat, innerStrides[i]), x.shape[axis]);
    }
    return inner;
  }
  return viewNode(
    'reshape',
    x,
    shape,
    shape.map((_, axis) => runs.find(([outers]) => outers[0] === axis)?.[1][0]),
    indices,
    '',
  );
}

export function rolledNode(x: Node, axis: number, shift: number): Node {
  const extent = x.shape[axis];
  if (extent === 0 || shift % extent === 0) return x;
  return viewNode(
    'roll',
    x,
    x.shape,
    [...x.shape.keys()],
    (outer) => outer.with(axis, rotateIndex(outer[axis], -shift, extent)),
    `${axis} ${shift}`,
  );
}

/** With axes of extent 1 at these places of the result. */
export const insertAxes = (x: Node, axes: readonly number[]): Node =>
  reshapedNode(
    x,
    axes.toSorted((a, b) => a - b).reduce((shape, axis) => shape.toSpliced(axis, 0, 1), x.shape),
  );
