// Slabs, pencils and grids of any dimension (AccFFT): transform the axes that are whole, hand one axis of the grid
// over to another axis of the array, and repeat. The result stays as the last stage leaves it.
import type { Layout, Spread } from '../../pgas/layout/layout.js';
import { spreadLayout } from '../../pgas/layout/templates.js';
import { divisors } from '../../src/support/integers.js';
import { product, sameList, sum } from '../../src/support/lists.js';
import { axisOrder, isTrig, lineOf, realAxis, scaleOf } from '../local/transform.js';
import type { Step } from '../steps/step.js';
import { convert, exchange } from '../steps/steps.js';
import { transformStep } from '../steps/transform-step.js';
import { type Problem, sideOf, type Solution } from './problem.js';

/** The axes to transform under one distribution. The first stage has the input's own. */
interface Stage {
  spread: Spread;
  axes: number[];
}

/** Rough speeds of a cluster. Only their ratios matter, and every rank must use the same. */
const SECONDS = { step: 2e-4, message: 3e-5, byteSent: 1e-9, byteCopied: 1.5e-10, pointLevel: 4e-10 };

const localSize = (shape: readonly number[], { grid, along }: Spread): number =>
  product(shape.map((n, axis) => Math.ceil(n / (grid[along[axis] ?? -1] ?? 1))));

function stagesOn(problem: Problem, grid: readonly number[], eager: boolean): Stage[] {
  const { input, transform, inverse } = problem;
  const { shape } = sideOf(problem, true);
  const real = realAxis(transform);
  const all = shape.map((_, axis) => axis);
  let pending = [...transform.axes];
  const isDue = (axis: number): boolean =>
    real === undefined || !pending.includes(real) || (inverse ? axis !== real || pending.length === 1 : axis === real);
  const stages: Stage[] = [];
  const visit = (spread: Spread, avoided: Spread['along'] = []): void => {
    const stage = { spread, axes: [] as number[] };
    for (
      let due;
      (due = pending.filter((axis) => isDue(axis) && spread.along[axis] === undefined && avoided[axis] === undefined))
        .length;
    ) {
      stage.axes.push(...due);
      pending = pending.filter((axis) => !stage.axes.includes(axis));
    }
    stages.push(stage);
  };
  /** Hands grid axis g to the axis where it wastes least, sparing those still to be transformed. */
  const handOver = (spread: Spread, g: number, excluded: number | undefined): Spread => {
    const waste = (axis: number): number => (Math.ceil(shape[axis] / grid[g]) * grid[g]) / Math.max(1, shape[axis]);
    const cost = (axis: number): number =>
      Math.floor(8 * Math.log2(waste(axis) || 1)) + (pending.includes(axis) ? 12 : 0);
    const [best] = all
      .filter((axis) => spread.along[axis] === undefined && axis !== excluded)
      .sort((a, b) => cost(a) - cost(b));
    return { grid, along: spread.along.map((other, axis) => (axis === best ? g : other === g ? undefined : other)) };
  };

  const own =
    input.spread.along.filter((g) => g !== undefined).length === grid.length && sameList(input.spread.grid, grid);
  // A grid that was asked for runs its usual stages, the input standing in for the first.
  const usual: Spread = { grid, along: all.map((axis) => (axis < grid.length ? axis : undefined)) };
  visit(input.spread, own || eager ? [] : usual.along);
  let spread = own ? input.spread : eager ? undefined : usual;
  if (spread && !own && pending.some((axis) => isDue(axis) && usual.along[axis] === undefined)) visit(usual);
  while (pending.length) {
    const next = pending.findLast(isDue) as number;
    if (spread) spread = handOver(spread, spread.along[next] as number, next);
    else
      spread = grid.reduce((partial: Spread, _, g) => handOver(partial, g, next), {
        grid,
        along: all.map(() => undefined),
      });
    visit(spread);
  }
  return stages;
}

function secondsOf(problem: Problem, stages: Stage[]): number {
  const { shape } = sideOf(problem, true);
  return sum(
    stages.map(({ spread, axes }, i) => {
      const compute =
        localSize(shape, spread) * Math.log2(product(axes.map((axis) => shape[axis]))) * SECONDS.pointLevel;
      if (i === 0) return compute;
      const before = stages[i - 1].spread;
      const moved = spread.grid.filter(
        (_, g) => !sameList(before.grid, spread.grid) || before.along.indexOf(g) !== spread.along.indexOf(g),
      );
      const partners = product(moved);
      const bytes = Math.max(localSize(shape, before), localSize(shape, spread)) * problem.input.itemBytes;
      return (
        compute +
        SECONDS.step +
        (partners - 1) * SECONDS.message +
        bytes * (SECONDS.byteCopied + (1 - 1 / partners) * SECONDS.byteSent)
      );
    }),
  );
}

/** Every grid of this many dimensions with no side of 1. */
export function gridsOf(ranks: number, dimensions: number): number[][] {
  if (dimensions === 1) return [[ranks]];
  return divisors(ranks)
    .slice(1, -1)
    .flatMap((side) => gridsOf(ranks / side, dimensions - 1).map((rest) => [side, ...rest]));
}

function chooseStages(problem: Problem): Stage[] {
  const { input, decomposition } = problem;
  const ranks = input.members.length;
  const most = input.shape.length - 1;
  if (problem.transform.axes.every((axis) => input.ranksAlong(axis) === 1))
    return [{ spread: input.spread, axes: [...problem.transform.axes] }];
  const usable = (grids: (readonly number[])[]): (readonly number[])[] =>
    grids.filter((grid) => grid.length <= most && !grid.includes(1));
  let grids = usable([input.spread.grid, ...[1, 2, 3].flatMap((dimensions) => gridsOf(ranks, dimensions))]);
  if (typeof decomposition !== 'string') {
    grids = usable([decomposition.filter((side) => side > 1)]);
    if (!grids.length) return chooseStages({ ...problem, decomposition: 'auto' });
  }
  const named = grids.filter(
    ({ length }) => length === (decomposition === 'slab' ? 1 : decomposition === 'pencil' ? 2 : 0),
  );
  const asked = named.length > 0 || typeof decomposition !== 'string';
  const candidates = (named.length ? named : grids).map((grid) => stagesOn(problem, grid, !asked || grid.length === 1));
  return candidates.reduce((best, stages) => (secondsOf(problem, stages) < secondsOf(problem, best) ? stages : best));
}

export function solvePencils(problem: Problem): Solution {
  const { input, transform, inverse } = problem;
  const stages = chooseStages(problem);
  const near = sideOf(problem, inverse);
  const far = sideOf(problem, !inverse);
  // Each link is a step and its undoing. An axis is padded only when its turn comes, so no line of zeros is transformed.
  type Link = (backwards: boolean, scale: number) => Step[];
  const links: { link: Link; transforms: boolean }[] = [];
  let layout = input;
  const advance = (
    to: Layout,
    make: (from: Layout, to: Layout, backwards: boolean, scale: number) => Step[],
    transforms = false,
  ): void => {
    const from = layout;
    links.push({
      link: (backwards, scale) => (backwards ? make(to, from, true, scale) : make(from, to, false, scale)),
      transforms,
    });
    layout = to;
  };
  for (const [i, { spread, axes }] of stages.entries()) {
    if (i > 0)
      advance(spreadLayout(input.ranks, layout.dtype, layout.shape, spread), (from, to) => [exchange(from, to)]);
    // Neighbouring axes share a sweep, unless one changes the size or the type.
    const groups: number[][] = [];
    const isMixed = (axis?: number): boolean => !isTrig(transform.kind) && !!transform.trig?.[axis ?? -1];
    for (const axis of axisOrder(transform, axes, inverse)) {
      const alone = input.shape[axis] !== near.shape[axis] || (axis === realAxis(transform) && inverse);
      if (alone || !groups.length || isMixed(axis) || isMixed(groups.at(-1)?.[0])) groups.push([axis]);
      else groups[groups.length - 1].push(axis);
    }
    for (const group of groups) {
      const [first] = group;
      const started = links.some(({ transforms }) => transforms);
      const ready = { dtype: started ? layout.dtype : near.dtype, shape: layout.shape.with(first, near.shape[first]) };
      if (ready.dtype !== layout.dtype || !sameList(ready.shape, layout.shape))
        advance(layout.with(ready.dtype, ready.shape), convert);
      const halves = first === realAxis(transform);
      advance(
        halves ? layout.with(far.dtype, layout.shape.with(first, far.shape[first])) : layout,
        (from, to, backwards, scale) => {
          const linesOf = (list: number[]): { axis: number; line: ReturnType<typeof lineOf> }[] =>
            list.map((axis) => ({ axis, line: lineOf(transform, axis, inverse !== backwards) }));
          if (!backwards || !halves || group.length === 1)
            return [transformStep(from, to, { lines: linesOf(group), scale })];
          return [
            transformStep(from, from, { lines: linesOf(group.slice(1)) }),
            transformStep(from, to, { lines: linesOf([first]), scale }),
          ];
        },
        true,
      );
    }
  }
  const scaled = links.findLast(({ transforms }) => transforms);
  const stepsOf = (backwards: boolean): Step[] =>
    (backwards ? links.toReversed() : links).flatMap((entry) =>
      entry.link(backwards, entry === scaled ? scaleOf(transform, inverse !== backwards) : 1),
    );
  const { grid } = stages[stages.length - 1].spread;
  const name = stages.length === 1 ? 'local' : `${['slab', 'pencil'][grid.length - 1] ?? 'grid'} ${grid.join('×')}`;
  return { name, steps: stepsOf(false), back: () => stepsOf(true) };
}
