// A layout as plain data, for another team or a later job.
import { deal, type Distribution } from './distribution.js';
import type { Dtype } from './dtypes.js';
import { Layout, type Ranks, type Sides } from './layout.js';

export interface PlainLayout {
  grid: readonly number[];
  axes: {
    extent: number;
    shadow: Sides;
    over?: { recipe: [Distribution, number]; gridAxis: number; offset: number };
  }[];
}

export function plainLayout({ grid, axes }: Layout): PlainLayout {
  const plain = axes.map(({ over, ...rest }) => ({
    ...rest,
    over: over && { recipe: over.distribution.recipe, gridAxis: over.gridAxis, offset: over.offset },
  }));
  return { grid, axes: plain };
}

export function layoutFrom({ grid, axes }: PlainLayout, dtype: Dtype, ranks: Ranks): Layout {
  const maps = axes.map(({ over, ...rest }, axis) => ({
    ...rest,
    over: over && {
      gridAxis: over.gridAxis,
      offset: over.offset,
      distribution: deal(...over.recipe, grid[over.gridAxis], axis),
    },
  }));
  return new Layout(dtype, ranks, grid, maps);
}
