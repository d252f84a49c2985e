// Makes layouts: deals axes to a grid of ranks, and aligns arrays with the result.
import { checkOptions } from '../../src/support/arguments.js';
import { checkInteger } from '../../src/support/checks.js';
import { ArgumentError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { divisors } from '../../src/support/integers.js';
import { deal, type Distribution } from './distribution.js';
import { checkDtype, type Dtype } from './dtypes.js';
import { type AxisMap, Layout, NO_SHADOW, type Ranks, type Sides, type Spread, widthOf } from './layout.js';
import { checkAxis, checkShape, MAX_DIMENSIONS } from './shape.js';

/** A template axis, one with an offset, or `'*'` for an axis that is whole on each owner. */
export type Alignment = number | { readonly axis: number; readonly offset?: number } | '*';

export interface AlignOptions {
  /** By default the template's. */
  shape?: readonly number[];
  /** One entry an array axis. The array is replicated along the template axes that no entry names. */
  align?: readonly Alignment[];
  /** The width of the shadow: one for all axes, or one an axis. */
  shadow?: number | readonly ShadowWidth[];
}

/** One width for both sides of an axis, or `[below, above]`. */
export type ShadowWidth = number | readonly number[];

const MAX_SHADOW = 2 ** 20;

export function checkSides(what: string, width: ShadowWidth, most: Sides = [MAX_SHADOW, MAX_SHADOW]): Sides {
  const [below, above] = Array.isArray(width) && width.length === 2 ? (width as unknown[]) : [width, width];
  return [checkInteger(what, below, 0, most[0]), checkInteger(what, above, 0, most[1])];
}

/** The most even way to arrange `size` ranks in `dimensions`, longest side first. */
export function balancedGrid(size: number, dimensions: number): number[] {
  if (dimensions <= 1) return [size];
  const grids = divisors(size)
    .filter((side) => side ** dimensions >= size)
    .map((side) => [side, ...balancedGrid(size / side, dimensions - 1)]);
  return grids.find(([first, second]) => first >= second) as number[];
}

/** How many axes are distributed. */
export function countSpread(shape: readonly number[], dist: readonly Distribution[]): number {
  if (Array.isArray(dist) && dist.length === shape?.length) return dist.filter((entry) => entry !== '*').length;
  throw new ShapeError(
    `template: the shape ${show(shape)} needs one distribution an axis, not ${show(dist)}. Use '*' for an axis that is not distributed.`,
  );
}

/** The distributed axes take the grid's axes in order. */
export function distributeAxes(
  grid: readonly number[],
  shape: readonly number[],
  dist: readonly Distribution[],
): AxisMap[] {
  const spread = countSpread(checkShape('template', shape, 0, MAX_DIMENSIONS), dist);
  if (spread !== grid.length && spread > 0) {
    throw new ShapeError(
      `template: ${spread} axes are distributed, but the grid ${grid.join('×')} has ${grid.length}. Distribute one axis for each, and give the others '*'.`,
    );
  }
  let gridAxis = -1;
  return shape.map((extent, axis) => ({
    extent,
    shadow: NO_SHADOW,
    over:
      dist[axis] === '*'
        ? undefined
        : { gridAxis: ++gridAxis, distribution: deal(dist[axis], extent, grid[gridAxis], axis), offset: 0 },
  }));
}

/** The distributed axes go on the most even grid. */
export function layoutOf(ranks: Ranks, dtype: Dtype, shape: readonly number[], dist: readonly Distribution[]): Layout {
  const spread = countSpread(checkShape('template', shape, 0, MAX_DIMENSIONS), dist);
  const grid = balancedGrid(ranks.members.length, spread);
  return new Layout(dtype, ranks, grid, distributeAxes(grid, shape, dist));
}

export function spreadLayout(
  ranks: Ranks,
  dtype: Dtype,
  shape: readonly number[],
  { grid, along }: Spread,
  dist: 'block' | 'cyclic' = 'block',
): Layout {
  const axes = shape.map((extent, axis): AxisMap => {
    const gridAxis = along[axis];
    if (gridAxis === undefined) return { extent, shadow: NO_SHADOW };
    return {
      extent,
      shadow: NO_SHADOW,
      over: { gridAxis, distribution: deal(dist, extent, grid[gridAxis], axis), offset: 0 },
    };
  });
  return new Layout(dtype, ranks, grid, axes);
}

/** In blocks along one axis. */
export function blockLayout(ranks: Ranks, dtype: Dtype, shape: readonly number[], axis = 0): Layout {
  const along = shape.map((_, other) => (other === axis ? 0 : undefined));
  return spreadLayout(ranks, dtype, shape, { grid: [ranks.members.length], along });
}

/** The layout of an array of at most `most` axes that is aligned with the template. */
export function alignedLayout(
  template: Layout,
  dtype: Dtype,
  { shape, align, shadow = 0 }: AlignOptions = {},
  most = MAX_DIMENSIONS,
): Layout {
  checkDtype('array', dtype);
  const entries = align ?? template.shape.map((_, axis) => axis);
  if (!Array.isArray(entries))
    throw new ArgumentError(`array: align must be a list with one entry an axis, not ${show(align)}.`);
  const links = (entries as Alignment[]).map((entry) => {
    if (entry === '*') return undefined;
    if (typeof entry === 'object') checkOptions('array: align', entry, { known: ['axis', 'offset'] });
    const { axis, offset = 0 } = typeof entry === 'object' && entry ? entry : { axis: entry };
    return {
      axis: checkAxis('array: align', axis, template.shape.length),
      offset: checkInteger('array: an offset in align', offset, 0),
    };
  });
  if (!shape && links.includes(undefined))
    throw new ShapeError("array: an axis aligned with '*' has no extent of its own. Give the array's shape.");
  const extents = checkShape(
    'array',
    shape ?? links.map((link) => template.shape[link?.axis ?? 0] - (link?.offset ?? 0)),
    0,
    most,
  );
  const widths = typeof shadow === 'number' ? extents.map(() => shadow) : shadow;
  if (links.length !== extents.length || widths?.length !== extents.length) {
    throw new ShapeError(
      `array: the shape ${formatShape(extents)} has ${extents.length} axes, but align has ${links.length} entries and shadow ${widths?.length}. Give one an axis.`,
    );
  }
  const axes = links.map((link, axis): AxisMap => {
    const extent = extents[axis];
    const width = checkSides('array: a shadow width', widths[axis]);
    if (!link) return { extent, shadow: width };
    const { extent: room, over } = template.axes[link.axis];
    if (links.findIndex((other) => other?.axis === link.axis) < axis)
      throw new ShapeError(`array: align names template axis ${link.axis} twice. Name each at most once.`);
    if (link.offset + extent > room) {
      throw new ShapeError(
        `array: axis ${axis} has ${extent} indices from offset ${link.offset}, but template axis ${link.axis} has only ${room}. Use a larger template.`,
      );
    }
    if (widthOf(width) && over?.distribution.isCyclic)
      throw new ShapeError(
        `array: axis ${axis} is cyclic, so it cannot have a shadow. Give it width 0, or distribute it in blocks.`,
      );
    return { extent, shadow: width, over: over && { ...over, offset: over.offset + link.offset } };
  });
  return new Layout(dtype, template.ranks, template.grid, axes);
}

/** Whole on every rank. */
export const replicatedLayout = (ranks: Ranks, dtype: Dtype, shape: readonly number[]): Layout =>
  new Layout(
    dtype,
    ranks,
    [ranks.members.length],
    shape.map((extent) => ({ extent, shadow: NO_SHADOW })),
  );
