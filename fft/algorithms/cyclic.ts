// The transform of cyclic data with a single exchange (Popovici et al.). Rank r of p holds x[r + p·m]. It transforms
// over m and twiddles; the exchange then gives it all p ranks' values of every p-th bin, and transforms of length p
// leave the spectrum cyclic again. It needs p² to divide n. On several axes at once it is the volumetric decomposition.
import type { AxisMap, Layout, Spread } from '../../pgas/layout/layout.js';
import { wholeOf } from '../../pgas/layout/place.js';
import { permutePlace } from '../../pgas/layout/slicing.js';
import { spreadLayout } from '../../pgas/layout/templates.js';
import { divisors } from '../../src/support/integers.js';
import { product, sameList } from '../../src/support/lists.js';
import { scaleOf } from '../local/transform.js';
import { type Problem, sideOf, type Solution } from './problem.js';
import type { Step } from '../steps/step.js';
import { convert, exchange, exchangeIfNeeded } from '../steps/steps.js';
import { transformStep } from '../steps/transform-step.js';

const suits = ({ transform: { shape, axes } }: Problem, axis: number, ranks: number): boolean =>
  !axes.includes(axis) || shape[axis] % ranks ** 2 === 0;

/** Whether the input is cyclic on all ranks, in a way that the algorithm can take as it is. */
export function isCyclic(problem: Problem): boolean {
  const { input } = problem;
  const dealtSingly = ({ over }: AxisMap): boolean => !over || (over.distribution.width === 1 && over.offset === 0);
  const sides = input.shape.map((_, axis) => input.ranksAlong(axis));
  return (
    input.axes.every(dealtSingly) &&
    product(sides) === input.members.length &&
    !input.grid.includes(1) &&
    sides.every((ranks, axis) => suits(problem, axis, ranks))
  );
}

/** The most even way to spread the ranks over the transformed axes. */
function spreadFor(problem: Problem): Spread | undefined {
  const { shape, axes } = problem.transform;
  const options = (axis: number, ranks: number): number[][] => {
    if (axis === shape.length) return ranks === 1 ? [[]] : [];
    const sides = axes.includes(axis) ? divisors(ranks).filter((side) => suits(problem, axis, side)) : [1];
    return sides.flatMap((side) => options(axis + 1, ranks / side).map((rest) => [side, ...rest]));
  };
  const [sides] = options(0, problem.input.members.length).sort((a, b) => Math.max(...a) - Math.max(...b));
  let g = 0;
  return sides && { grid: sides.filter((side) => side > 1), along: sides.map((side) => (side > 1 ? g++ : undefined)) };
}

/** Nothing, if the transform is not complex or no grid suits its lengths. */
export function solveCyclic(problem: Problem): Solution | undefined {
  const { input, transform } = problem;
  const { ranks: team, members } = input;
  const { dtype, shape } = sideOf(problem, false);
  const spread = isCyclic(problem) ? input.spread : spreadFor(problem);
  if (transform.kind !== 'c2c' || transform.trig || !spread || members.length === 1 || !sameList(input.shape, shape))
    return undefined;
  const given = spreadLayout(team, input.dtype, shape, spread, 'cyclic');
  const cyclic = given.with(dtype);
  const split = transform.axes.filter((axis) => cyclic.ranksAlong(axis) > 1);
  // Each split axis becomes two: [m][r] before the exchange, and [r][m] after it.
  const position = (axis: number): number => axis + split.filter((other) => other < axis).length;
  const layoutAt = (after: boolean): Layout => {
    const axes = shape.flatMap((n, axis) => {
      const p = cyclic.ranksAlong(axis);
      const g = spread.along[axis];
      return split.includes(axis)
        ? [
            { n: after ? p : n / p, g: undefined },
            { n: after ? n / p : p, g },
          ]
        : [{ n, g }];
    });
    return spreadLayout(
      team,
      dtype,
      axes.map(({ n }) => n),
      { grid: spread.grid, along: axes.map(({ g }) => g) },
      'cyclic',
    );
  };
  const before = layoutAt(false);
  const after = layoutAt(true);
  const swapped = shape.flatMap((_, axis) =>
    split.includes(axis) ? [position(axis) + 1, position(axis)] : [position(axis)],
  );

  const core = (inverse: boolean): Step[] => {
    const line = (
      layout: Layout,
      axis: number,
    ): { axis: number; line: { kind: 'c2c'; n: number; inverse: boolean } } => ({
      axis: position(axis),
      line: { kind: 'c2c', n: layout.shape[position(axis)], inverse },
    });
    const scale = scaleOf(transform, inverse);
    const first = transform.axes
      .toSorted((a, b) => b - a)
      .map((axis, i) =>
        transformStep(before, before, {
          lines: [line(before, axis)],
          scale: i ? 1 : scale,
          twiddle: split.includes(axis) ? { n: shape[axis], axis: position(axis) + 1 } : undefined,
        }),
      );
    if (split.length === 0) return first;
    return [
      ...first,
      exchange(before, after, { dst: permutePlace(wholeOf(after), swapped) }),
      transformStep(after, after, { lines: split.map((axis) => line(after, axis)) }),
    ];
  };
  return {
    name: `${shape.length > 1 ? 'volumetric' : 'cyclic'} ${spread.grid.join('×')}`,
    steps: [...exchangeIfNeeded(input, given), ...convert(given, cyclic), ...core(problem.inverse)],
    back: () => [...core(!problem.inverse), ...convert(cyclic, given), ...exchangeIfNeeded(given, input)],
    output: cyclic,
  };
}
