// A section seen as an array of its own: who owns its elements, and where they lie in its array's memory.
import { packedStrides } from '../../src/memory/strides.js';
import { Layout, NO_SHADOW } from './layout.js';
import type { Place } from './place.js';

/** Nothing, if the section is reshaped, or drops or steps through an axis that is spread. */
export function ownersOf(layout: Layout, { source, picks, fixed }: Place): Layout | undefined {
  const spread = (axis: number): boolean => layout.ranksAlong(axis) > 1;
  if (
    source !== layout ||
    fixed.some(({ axis }) => spread(axis)) ||
    picks.some(({ axis, step }) => spread(axis) && step !== 1)
  )
    return undefined;
  const axes = picks.map(({ axis, start, count }) => {
    const { over } = layout.axes[axis];
    return {
      extent: count,
      shadow: NO_SHADOW,
      over: over && spread(axis) ? { ...over, offset: over.offset + start } : undefined,
    };
  });
  return new Layout(layout.dtype, layout.ranks, layout.grid, axes);
}

/** In elements. */
export interface Geometry {
  offset: number;
  strides: number[];
}

/** Where a rank's part of a section that has `ownersOf` lies. */
export function geometryOf(layout: Layout, { picks, fixed }: Place, rank: number): Geometry {
  const { coordinates, stride, offset } = layout.part(rank);
  return {
    offset: [...picks, ...fixed].reduce(
      (at, { axis, start }) => at + layout.below(axis, coordinates, start) * stride[axis],
      offset,
    ),
    strides: picks.map(({ axis, step }) => stride[axis] * step),
  };
}

export const isSpread = (layout: Layout): boolean => layout.axes.some((_, axis) => layout.ranksAlong(axis) > 1);
export const isCyclic = (layout: Layout, axis: number): boolean => !!layout.axes[axis].over?.distribution.width;

/** Equal for two axes whose indices have the same owners. */
export function distributionAlong({ axes, grid }: Layout, axis: number): string {
  const { extent, over } = axes[axis];
  return JSON.stringify(
    over
      ? [extent, over.distribution.key, over.distribution.ranks, packedStrides(grid)[over.gridAxis], over.offset]
      : extent,
  );
}
