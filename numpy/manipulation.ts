// The functions that rearrange elements.
import { combineIndices, type Index, indexAt, mapIndex, remainderOf } from '../pgas/graph/indices.js';
import { broadcastShape, convertNode } from '../pgas/graph/maps.js';
import { checkDimensions, MAX_NODES, type Node } from '../pgas/graph/node.js';
import { plainNode } from '../pgas/graph/operands.js';
import { operate } from '../pgas/graph/operators.js';
import { joinedNode } from '../pgas/graph/primitives.js';
import { type Promoted, resultTypeOf } from '../pgas/graph/promotion.js';
import {
  broadcastNode,
  insertAxes,
  movedNode,
  permutedNode,
  reshapedAsAsked,
  reshapedNode,
  rolledNode,
  stretch,
  viewNode,
  viewOfPlace,
} from '../pgas/graph/views.js';
import { type Sides, widthOf } from '../pgas/layout/layout.js';
import { checkedAxes, checkedAxis, MAX_DIMENSIONS, MAX_ELEMENTS } from '../pgas/layout/shape.js';
import { flipPlace, slicePlace } from '../pgas/layout/slicing.js';
import { checkSides } from '../pgas/layout/templates.js';
import type { Operand, TypeOf } from '../pgas/operand-types.js';
import { type Expression, expressionOf, nodeOf } from '../pgas/tensor.js';
import { infix, select } from '../src/compiler/loops/build.js';
import { checkOptions } from '../src/support/arguments.js';
import { checkChoice, checkInteger } from '../src/support/checks.js';
import { ArgumentError, ShapeError } from '../src/support/errors.js';
import { formatShape, show } from '../src/support/format.js';
import { modulo } from '../src/support/integers.js';
import { product, sameList, times } from '../src/support/lists.js';
import { type Shape, shapeFrom } from './creation.js';
import {
  axesOf,
  type Axis,
  axisOf,
  convertOperand,
  defineExpression,
  defineFunction,
  flattenNode,
  nodesOf,
} from './define.js';

type Same<Rest extends unknown[]> = <X extends Operand>(x: X, ...rest: Rest) => Expression<TypeOf<X>>;

/** The type in which all of a list meet. */
export type CommonOfAll<List extends readonly Operand[]> = List extends readonly [
  infer First,
  ...infer Rest extends readonly [Operand, ...Operand[]],
]
  ? Promoted<TypeOf<First>, CommonOfAll<Rest>>
  : TypeOf<List[number]>;
type Joining<Options> = <const List extends readonly Operand[]>(
  arrays: List,
  options?: Options,
) => Expression<CommonOfAll<List>>;

/** One extent may be −1, and is then what the others leave. */
export const reshape: Same<[shape: Shape, options?: { copy?: boolean }]> = defineExpression(
  'reshape',
  [1, 1],
  ['copy'],
  (x: Node, given: Shape) => reshapedAsAsked(x, given),
);

export const permuteDims: Same<[axes: readonly number[]]> = defineExpression(
  'permuteDims',
  [1, 1],
  [],
  (x: Node, axes: readonly number[]) => permutedNode(x, checkedAxes('permuteDims', x.shape.length, axes)),
);

export const moveaxis: Same<[source: Axis, destination: Axis]> = defineExpression(
  'moveaxis',
  [1, 2],
  [],
  (x: Node, ...given: Axis[]) => {
    const [from, to] = [0, 1].map((i) => checkedAxes('moveaxis', x.shape.length, given[i]));
    if (from.length !== to.length)
      throw new ArgumentError(
        `moveaxis: ${from.length} axes are to go to ${to.length} places. Give one place for each.`,
      );
    const others = [...x.shape.keys()].filter((axis) => !from.includes(axis));
    return permutedNode(
      x,
      x.shape.map((_, axis) => (to.includes(axis) ? from[to.indexOf(axis)] : (others.shift() as number))),
    );
  },
);

export function swappedLast(call: string, x: Node): Node {
  checkDimensions(call, x, 2);
  return movedNode(x, x.shape.length - 1, x.shape.length - 2);
}
export const matrixTranspose: Same<[]> = defineExpression('matrixTranspose', [1, 0], [], (x: Node) =>
  swappedLast('matrixTranspose', x),
);

export const expandDims: Same<[axis?: Axis | { axis?: Axis }]> = defineExpression(
  'expandDims',
  [1, 1],
  [],
  (x: Node, given: Axis | { axis?: Axis } = 0) => {
    const isOptions = typeof given === 'object' && !Array.isArray(given);
    if (isOptions) checkOptions('expandDims', given, { known: ['axis'] });
    const { axis = 0 } = isOptions ? (given as { axis?: Axis }) : { axis: given };
    const axes = [axis].flat();
    return insertAxes(x, checkedAxes('expandDims', x.shape.length + axes.length, axes));
  },
);

/** By default all axes of extent 1. */
export const squeeze: Same<[axis?: Axis]> = defineExpression('squeeze', [1, 1], [], (x: Node, given?: Axis | null) => {
  const isNamed = given !== undefined && given !== null;
  const axes = axesOf('squeeze', x, given).filter((axis) => isNamed || x.shape[axis] === 1);
  const long = axes.find((axis) => x.shape[axis] !== 1);
  if (long !== undefined)
    throw new ShapeError(`squeeze: axis ${long} of ${formatShape(x.shape)} is not of extent 1. Slice it instead.`);
  return reshapedNode(
    x,
    x.shape.filter((_, axis) => !axes.includes(axis)),
  );
});

export const broadcastTo: Same<[shape: Shape]> = defineExpression('broadcastTo', [1, 1], [], (x: Node, shape: Shape) =>
  broadcastNode('broadcastTo', x, shapeFrom('broadcastTo', shape)),
);

export function broadcastArrays<const List extends readonly Operand[]>(
  ...arrays: List
): { -readonly [I in keyof List]: Expression<TypeOf<List[I]>> } {
  const nodes = arrays.map((x) => nodeOf('broadcastArrays', x));
  const shape = broadcastShape(
    'broadcastArrays',
    nodes.map((x) => x.shape),
  );
  return nodes.map((x) => expressionOf(broadcastNode('broadcastArrays', x, shape))) as never;
}

export const flippedNode = (x: Node, axes: readonly number[]): Node =>
  axes.length ? viewOfPlace('flip', x, (whole) => flipPlace(whole, axes)) : x;
export const flip: Same<[options?: { axis?: Axis }]> = defineExpression(
  'flip',
  [1, 0],
  ['axis'],
  (x: Node, { axis }: { axis?: Axis }) => flippedNode(x, axesOf('flip', x, axis)),
);

/** As two stretches that change places, since a view would divide each index by the extents. */
function rolledInOrder(x: Node, shifts: readonly number[]): Node {
  const { size } = x;
  const cut = size && shifts.reduce((first, shift) => modulo(first - (shift % size), size), 0);
  if (cut === 0) return x;
  const flat = flattenNode(x);
  return reshapedNode(concatNodes('roll', [stretch(flat, 0, cut, size), stretch(flat, 0, 0, cut)], 0), x.shape);
}

/** Without an axis, the elements move in row-major order. */
export const roll: Same<[shift: number | readonly number[], options?: { axis?: Axis | null }]> = defineExpression(
  'roll',
  [1, 1],
  ['axis'],
  (x: Node, shift: Axis, { axis }: { axis?: Axis | null }) => {
    const shifts = [shift].flat().map((one) => checkInteger('roll: a shift', one, -Number.MAX_SAFE_INTEGER));
    if ((axis === undefined || axis === null) && x.shape.length !== 1) return rolledInOrder(x, shifts);
    const axes = [axis ?? 0].flat();
    const [count] = broadcastShape('roll', [[shifts.length], [axes.length]]);
    return times(count, (i) => i).reduce(
      (y, i) => rolledNode(y, axisOf('roll', y, axes[i % axes.length]), shifts[i % shifts.length]),
      x,
    );
  },
);

export function concatNodes(call: string, given: Node[], axis: number): Node {
  const dtype = resultTypeOf(given);
  const [{ shape }] = given;
  const odd = given.find(
    (x) => x.shape.length !== shape.length || !sameList(x.shape.with(axis, 0), shape.with(axis, 0)),
  );
  if (odd)
    throw new ShapeError(
      `${call}: ${formatShape(shape)} and ${formatShape(odd.shape)} differ in more than axis ${axis}. Give the other axes equal extents.`,
    );
  let end = 0;
  const corners = given.map((x) =>
    shape.map((_, other) => (other === axis ? (end += x.shape[axis]) - x.shape[axis] : 0)),
  );
  return joinedNode(
    call,
    shape.with(axis, end),
    given.map((x) => convertNode(call, x, dtype)),
    corners,
  );
}

/** With the axis `null`, the arrays are flattened first. */
export const concat: Joining<{ axis?: number | null }> = defineExpression(
  'concat',
  [0, 1],
  ['axis'],
  (arrays: readonly Operand[], { axis = 0 }: { axis?: number | null }) => {
    const parts = nodesOf('concat', arrays).map((x) => (axis === null ? flattenNode(x) : x));
    return concatNodes('concat', parts, axisOf('concat', parts[0], axis ?? 0));
  },
);

export function stackNodes(call: string, parts: Node[], given: number): Node {
  const [{ shape }] = parts;
  const odd = parts.find((x) => !sameList(x.shape, shape));
  if (odd)
    throw new ShapeError(
      `${call}: the arrays are ${formatShape(shape)} and ${formatShape(odd.shape)}. Give all one shape.`,
    );
  const axis = checkedAxis(call, shape.length + 1, given);
  return concatNodes(
    call,
    parts.map((x) => insertAxes(x, [axis])),
    axis,
  );
}
export const stack: Joining<{ axis?: number }> = defineExpression(
  'stack',
  [0, 1],
  ['axis'],
  (arrays: readonly Operand[], { axis = 0 }: { axis?: number }) => stackNodes('stack', nodesOf('stack', arrays), axis),
);

export const entryAt = (x: Node, axis: number, index: number): Node =>
  viewOfPlace('slice', x, (whole) => slicePlace(whole, [...times(axis, () => null), index]));

export const unstack: <X extends Operand>(x: X, options?: { axis?: number }) => Expression<TypeOf<X>>[] =
  defineFunction('unstack', 1, ['axis'], (operand: Operand, { axis: given = 0 }: { axis?: number }) => {
    const x = nodeOf('unstack', operand);
    const axis = axisOf('unstack', x, given);
    return times(checkInteger('unstack: the extent of the axis', x.shape[axis], 0, MAX_NODES), (i) =>
      expressionOf(entryAt(x, axis, i)),
    );
  });

/** With another extent of one axis, whose indices `source` takes back to those of `x`. */
export const remapAxis = (
  name: string,
  x: Node,
  axis: number,
  extent: number,
  source: (index: Index) => Index,
  details = '',
): Node =>
  viewNode(
    name,
    x,
    x.shape.with(axis, extent),
    [...x.shape.keys()],
    (outer) => outer.with(axis, source(outer[axis])),
    `${axis} ${details}`,
  );

/** Each entry along an axis so many times in a row, or with `isTiled` the whole axis. */
export function repeatedNode(call: string, x: Node, axis: number, count: number, isTiled: boolean): Node {
  const shape = x.shape.with(axis, count * x.shape[axis]);
  if (x.shape.length === MAX_DIMENSIONS) {
    const merged = [product(x.shape.slice(0, axis)), x.shape[axis], product(x.shape.slice(axis + 1))];
    return reshapedNode(repeatedNode(call, reshapedNode(x, merged), 1, count, isTiled), shape);
  }
  const added = isTiled ? axis : axis + 1;
  const copies = broadcastNode(call, insertAxes(x, [added]), x.shape.toSpliced(added, 0, count));
  return reshapedNode(copies, shape);
}

export const tile: Same<[repetitions: Shape]> = defineExpression('tile', [1, 1], [], (x: Node, given: Shape) => {
  const counts = shapeFrom('tile', given);
  const source = insertAxes(
    x,
    times(Math.max(0, counts.length - x.shape.length), (axis) => axis),
  );
  return counts.reduce((y, count, i) => {
    const axis = i + y.shape.length - counts.length;
    return count === 1 ? y : repeatedNode('tile', y, axis, count, true);
  }, source);
});

/** The windows' axes come last. By default there is a window for each axis. */
export const slidingWindowView: Same<[window: Shape, options?: { axis?: Axis }]> = defineExpression(
  'slidingWindowView',
  [1, 1],
  ['axis'],
  (x: Node, window: Shape, { axis: given }: { axis?: Axis }) => {
    const widths = shapeFrom('slidingWindowView', window);
    const axes =
      given === undefined ? [...x.shape.keys()] : [given].flat().map((axis) => axisOf('slidingWindowView', x, axis));
    if (widths.length !== axes.length)
      throw new ArgumentError(
        `slidingWindowView: there are ${widths.length} widths for ${axes.length} axes. Give one for each, or name the axes in { axis }.`,
      );
    return axes.reduce((y, axis, i) => {
      const { shape } = y;
      if (widths[i] > shape[axis])
        throw new ShapeError(
          `slidingWindowView: a window of ${widths[i]} does not fit an axis of ${shape[axis]}. Make it narrower.`,
        );
      const indices = (outer: Index[]): Index[] =>
        outer.slice(0, -1).with(axis, combineIndices(0, [outer[axis], 1], [outer[shape.length], 1]));
      return viewNode(
        'windows',
        y,
        [...shape.with(axis, shape[axis] - widths[i] + 1), widths[i]],
        [...shape.keys()],
        indices,
        `${axis}`,
      );
    }, x);
  },
);

const PAD_MODES = ['constant', 'edge', 'wrap', 'reflect', 'symmetric'] as const;

export interface PadOptions {
  /** By default `'constant'`. */
  mode?: (typeof PAD_MODES)[number];
  /** By default 0. */
  constantValues?: number | bigint | boolean;
}

/** The `count` entries from index `start` on, which lie beyond an end of the axis. */
function margin(x: Node, axis: number, start: number, count: number, mode: PadOptions['mode']): Node {
  const extent = x.shape[axis];
  const turn = mode === 'reflect' ? 2 * extent - 2 : 2 * extent - 1;
  const period = mode === 'wrap' ? extent : mode === 'reflect' ? turn : turn + 1;
  function source(index: Index): Index {
    if (mode === 'edge' || extent === 1) return indexAt(start < 0 ? 0 : extent - 1);
    const first = modulo(start, period);
    if (first + count <= extent) return combineIndices(first, [index, 1]);
    if (first >= extent && first + count <= period) return combineIndices(turn - first, [index, -1]);
    const wrapped = remainderOf(combineIndices(first, [index, 1]), period);
    return mapIndex(
      wrapped,
      `fold${extent} ${turn}`,
      (i) => select(infix(i, '<', extent), i, infix(turn, '-', i)),
      (i) => (i < extent ? i : turn - i),
    );
  }
  return remapAxis('margin', x, axis, count, source, `${start} ${mode}`);
}

/** Each axis triples the parts, so those of this many axes are joined before the next. */
const AXES_PADDED_AT_ONCE = 3;

/** Pads the axes from `first` on. */
function withMargins(x: Node, sides: readonly Sides[], mode: PadOptions['mode'], first = 0): Node {
  const axes = [...sides.keys()].filter((axis) => axis >= first && widthOf(sides[axis]) > 0);
  if (axes.length === 0) return x;
  const now = axes.slice(0, AXES_PADDED_AT_ONCE);
  let parts = [{ node: x, corner: x.shape.map(() => 0) }];
  for (const axis of now) {
    const [before, after] = sides[axis];
    const extent = x.shape[axis];
    parts = parts.flatMap(({ node, corner }) => [
      { node: margin(node, axis, -before, before, mode), corner },
      { node, corner: corner.with(axis, before) },
      { node: margin(node, axis, extent, after, mode), corner: corner.with(axis, before + extent) },
    ]);
  }
  const padded = joinedNode(
    'pad',
    x.shape.map((extent, axis) => extent + (now.includes(axis) ? widthOf(sides[axis]) : 0)),
    parts.map(({ node }) => node),
    parts.map(({ corner }) => corner),
  );
  return withMargins(padded, sides, mode, Math.max(...now) + 1);
}

/** The width is one for all sides, `[before, after]` for all axes, or such a pair for each. */
export const pad: Same<[width: number | readonly number[] | readonly (readonly number[])[], options?: PadOptions]> =
  defineExpression(
    'pad',
    [1, 1],
    ['mode', 'constantValues'],
    (
      x: Node,
      width: number | readonly number[] | readonly (readonly number[])[],
      { mode = 'constant', constantValues = 0 }: PadOptions,
    ) => {
      checkChoice('pad: the mode', mode, PAD_MODES);
      const pairs =
        Array.isArray(width) && Array.isArray(width[0]) ? (width as number[][]) : x.shape.map(() => width as number);
      if (pairs.length !== x.shape.length)
        throw new ShapeError(
          `pad: ${show(width)} has no pair for each axis of ${formatShape(x.shape)}. Give one for each.`,
        );
      const sides = pairs.map((pair) => checkSides('pad: a width', pair, [MAX_ELEMENTS, MAX_ELEMENTS]));
      const shape = x.shape.map((extent, axis) => extent + widthOf(sides[axis]));
      if (mode !== 'constant') {
        if (x.shape.some((extent, axis) => extent === 0 && shape[axis] > 0))
          throw new ShapeError(`pad: ${formatShape(x.shape)} has no elements to repeat. Use the mode 'constant'.`);
        return withMargins(x, sides, mode);
      }
      const value = convertNode('pad', plainNode('pad', constantValues), x.dtype);
      const parts = [x];
      const corners = [sides.map(([before]) => before)];
      for (const [axis, [before, after]] of sides.entries())
        for (const [start, count] of [
          [0, before],
          [before + x.shape[axis], after],
        ]) {
          parts.push(broadcastNode('pad', value, [...x.shape.slice(0, axis), count, ...shape.slice(axis + 1)]));
          corners.push(shape.map((_, other) => (other < axis ? sides[other][0] : other === axis ? start : 0)));
        }
      return joinedNode('pad', shape, parts, corners);
    },
  );

export interface DiffOptions {
  /** By default the last. */
  axis?: number;
  /** How often. By default once. */
  n?: number;
  prepend?: Operand;
  append?: Operand;
}

/** As in NumPy, a number to prepend or append has a type of its own here, and widens the result. */
export const diff: <X extends Operand, Before extends Operand = false, After extends Operand = false>(
  x: X,
  options?: DiffOptions & { prepend?: Before; append?: After },
) => Expression<Promoted<TypeOf<X>, Promoted<TypeOf<Before>, TypeOf<After>>>> = defineExpression(
  'diff',
  [1, 0],
  ['axis', 'n', 'prepend', 'append'],
  (x: Node, { axis: given = -1, n = 1, prepend, append }: DiffOptions) => {
    const axis = axisOf('diff', x, given);
    if (checkInteger('diff: n', n, 0) === 0) return x;
    const [before, after] = [prepend, append].map((end) => {
      if (end === undefined) return [];
      const node = nodeOf('diff', end);
      return [node.shape.length ? node : broadcastNode('diff', convertOperand('diff', node), x.shape.with(axis, 1))];
    });
    let y = before.length + after.length ? concatNodes('diff', [...before, x, ...after], axis) : x;
    for (let left = n; left > 0 && y.shape[axis] > 0; left--)
      y = operate(
        y.dtype === 'bool' ? 'logicalXor' : 'subtract',
        stretch(y, axis, 1, y.shape[axis]),
        stretch(y, axis, 0, y.shape[axis] - 1),
      );
    return y;
  },
);
