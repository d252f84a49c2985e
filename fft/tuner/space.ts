// The settings that the tuner searches. Sizes go in powers of two, so equal steps are equal ratios.
import { times } from '../../src/util.js';
import { gridsOf } from '../pencils.js';
import type { Problem } from '../problem.js';
import type { Tuned } from './store.js';

export interface Space {
  sizes: number[];
  /** The defaults. */
  start: number[];
  settingsAt: (point: readonly number[]) => Tuned;
}

const powers = (low: number, high: number): number[] => times(high - low + 1, (i) => 2 ** (low + i));

export function spaceOf({ input, transform, decomposition }: Problem): Space {
  const ranks = input.team.size;
  const exchanges = transform.axes.some((axis) => input.ranksAlong(axis) > 1);
  const grids = [1, 2].flatMap((dimensions) =>
    exchanges && decomposition === 'auto' && dimensions < input.shape.length ? gridsOf(ranks, dimensions) : [],
  );
  const parameter = <T>(
    values: readonly T[],
    initial: T,
    varies = exchanges,
  ): { values: readonly T[]; initial: T } => ({ values: varies ? values : [initial], initial });
  const parameters = {
    gatherBytes: parameter(powers(6, 12), 512, true),
    tileBytes: parameter(powers(16, 28), input.team.isLocal ? 2 ** 28 : 2 ** 22),
    window: parameter(powers(0, 6), 8),
    chunkBytes: parameter(powers(14, 20), 2 ** 19),
    partners: parameter(powers(0, Math.max(3, Math.ceil(Math.log2(ranks)))), 8, exchanges && ranks > 2),
    schedule: parameter(
      ['direct', 'auto', 'two-stage', ...(ranks & (ranks - 1) ? [] : ['hypercube'])],
      'auto',
      exchanges && ranks > 3,
    ),
    grid: parameter<number[] | undefined>([undefined, ...grids], undefined, grids.length > 1),
  };
  const list = Object.entries(parameters);
  return {
    sizes: list.map(([, { values }]) => values.length),
    start: list.map(([, { values, initial }]) => (values as unknown[]).indexOf(initial)),
    settingsAt(point) {
      const { grid, ...tuning } = Object.fromEntries(list.map(([name, { values }], i) => [name, values[point[i]]]));
      return { tuning, grid: grid as number[] | undefined };
    },
  };
}
