// The settings that the tuner searches. Sizes go in powers of two, so equal steps are equal ratios.
import type { Team } from '../../pgas/team.js';
import { times } from '../../src/support/lists.js';
import { gridsOf } from '../algorithms/pencils.js';
import type { Problem } from '../algorithms/problem.js';
import { PACKINGS, roughPartBytes, withDefaults } from './tuning.js';
import type { Tuned } from './store.js';

export interface Space {
  sizes: number[];
  /** The defaults. */
  start: number[];
  settingsAt: (point: readonly number[]) => Tuned;
}

const powers = (low: number, high: number): number[] => times(high - low + 1, (i) => 2 ** (low + i));

export function spaceOf(team: Team, { input, transform, decomposition }: Problem): Space {
  const ranks = input.members.length;
  const exchanges = transform.axes.some((axis) => input.ranksAlong(axis) > 1);
  const grids = [1, 2].flatMap((dimensions) =>
    exchanges && decomposition === 'auto' && dimensions < input.shape.length ? gridsOf(ranks, dimensions) : [],
  );
  const parameter = <T>(
    values: readonly T[],
    initial: T,
    varies = exchanges,
  ): { values: readonly T[]; initial: T } => ({ values: varies ? values : [initial], initial });
  const { gatherBytes, tileBytes, chunkBytes, packing } = withDefaults(team, input);
  // Beyond a rank's whole part, all sizes of tile are alike.
  const wholeBytes = Math.max(tileBytes, roughPartBytes(input));
  const parameters = {
    gatherBytes: parameter(powers(6, 12), gatherBytes, true),
    tileBytes: parameter(powers(16, Math.log2(wholeBytes)), tileBytes),
    window: parameter(powers(0, 6), 64),
    chunkBytes: parameter(powers(14, 20), chunkBytes),
    partners: parameter(powers(0, Math.max(3, Math.ceil(Math.log2(ranks)))), 8, exchanges && ranks > 2),
    schedule: parameter(
      ['direct', 'auto', 'two-stage', ...(ranks & (ranks - 1) ? [] : ['hypercube'])],
      'auto',
      exchanges && ranks > 3,
    ),
    packing: parameter(PACKINGS, packing, exchanges && input.shape.length > 1),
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
