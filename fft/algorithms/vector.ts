// Transforms of one distributed axis, of any length and kind, in terms of the six-step.
import { complexOf, isComplex, realOf } from '../../pgas/layout/dtypes.js';
import { Layout, NO_SHADOW } from '../../pgas/layout/layout.js';
import { type Place, wholeOf } from '../../pgas/layout/place.js';
import { flipPlace, slicePlace } from '../../pgas/layout/slicing.js';
import { blockLayout } from '../../pgas/layout/templates.js';
import { fillPart } from '../../pgas/loops/elements.js';
import { allocateAmong } from '../../pgas/moves/storage.js';
import { operand } from '../../pgas/moves/view.js';
import { deviceOf } from '../../src/device/devices.js';
import { isSmooth, MAX_COLUMN, nextFastLength } from '../../src/device/fft/lengths.js';
import { chirp, chirpFilter } from '../../src/device/fft/roots.js';
import { embedding, type Pairing, type TrigLine } from '../../src/device/fft/trig.js';
import { divisors } from '../../src/support/integers.js';
import { lineOf, scaleOf } from '../local/transform.js';
import { Chain } from '../steps/chain.js';
import type { Step } from '../steps/step.js';
import { convert, exchange, exchangeIfNeeded, exchangeText, multiply, weigh } from '../steps/steps.js';
import { orderHalf, unorderHalf } from './half-spectrum.js';
import { type Problem, sideOf, type Solution } from './problem.js';
import { SixStep } from './six-step.js';

/** n as n1×n2: columns short enough for the cache, and both sides shared evenly among the ranks. */
function splitFor(n: number, ranks: number): [n1: number, n2: number] {
  const waste = (m: number): number => (Math.ceil(m / ranks) * ranks) / m;
  const ideal = Math.min(Math.sqrt(n), Math.max(MAX_COLUMN / 4, 4 * ranks));
  const cost = (n1: number): number => waste(n1) + waste(n / n1) + Math.abs(Math.log2(n1 / ideal)) / 16;
  const n1 = divisors(n).reduce((best, d) => (cost(d) < cost(best) ? d : best));
  return [n1, n / n1];
}

/** The six-step for this length, unless its factors would leave ranks idle. */
function sixStepFor(layout: Pick<Layout, 'ranks' | 'dtype'>, n: number): SixStep | undefined {
  const [n1, n2] = splitFor(n, layout.ranks.members.length);
  return isSmooth(n) || Math.min(n1, n2) >= layout.ranks.members.length ? new SixStep(layout, n1, n2) : undefined;
}

/** Bluestein's convolution, which needs no ordered spectrum. Either vector may be shorter than n. */
function bluestein(from: Layout, to: Layout, n: number, inverse: boolean, scale: number): Step[] {
  const m = nextFastLength(2 * n - 1);
  const six = new SixStep(from, ...splitFor(m, from.members.length));
  const chirps = weigh(six.samples, 'the chirp', (j1, j2) =>
    j1 * six.n2 + j2 < n ? chirp(j1 * six.n2 + j2, n, inverse) : [0, 0],
  );
  const filter = multiply(six.rows, 'the spectrum of the chirp', async (table, context) => {
    const samples = deviceOf(table).allocate(six.samples.ownBytes);
    fillPart(six.samples, samples, (j1: number, j2: number) => chirpFilter(j1 * six.n2 + j2, n, m, inverse));
    const chain = new Chain(six.analyse(false, 1 / m));
    await chain.run(context, table, samples, true);
    chain.trim();
    samples.release();
  });
  return [
    six.scatter(from),
    chirps,
    ...six.analyse(false, 1),
    filter,
    ...six.synthesise(true, scale),
    chirps,
    six.gather(to),
  ];
}

function complexSteps(from: Layout, to: Layout, n: number, inverse: boolean, scale: number): Step[] {
  const six = sixStepFor(from, n);
  if (!six) return bluestein(from, to, n, inverse, scale);
  const rest = [...six.analyse(inverse, scale), six.order(to)];
  return [{ ...six.scatter(from), opens: { steps: 1 + rest.length, n, inverse, scale } }, ...rest];
}

function realSteps(from: Layout, to: Layout, n: number, inverse: boolean, scale: number): Step[] {
  const six = sixStepFor(inverse ? to : from, n);
  if (six && inverse) return [unorderHalf(six, from), ...six.synthesise(true, scale), six.gather(to)];
  if (six) return [six.scatter(from), ...six.analyse(false, scale), orderHalf(six, to)];
  const wide = (inverse ? to : from).with(complexOf(from.dtype));
  if (!inverse) return [...convert(from, wide), ...bluestein(wide, to, n, false, scale)];
  const doubled = weigh(from, 'the weights of a half spectrum', (k) => [k === 0 || 2 * k === n ? 1 : 2, 0]);
  return [doubled, ...bluestein(from, wide, n, true, scale), ...convert(wide, to)];
}

function trigSteps(from: Layout, to: Layout, line: TrigLine, scale: number): Step[] {
  const { length, inputs, outputs, before, after } = embedding(line);
  const [wideFrom, wideTo] = [from, to].map((layout) => layout.with(complexOf(layout.dtype)));
  const points = blockLayout(from.ranks, wideFrom.dtype, [length]);
  const part = (layout: Layout, first: number, step: number, count: number): Place => {
    const [low, high] = [first, first + (count - 1) * step].sort((a, b) => a - b);
    return flipPlace(slicePlace(wholeOf(layout), [[low, high + 1, Math.abs(step)]]), step < 0 ? [0] : []);
  };
  const place = (source: Layout, target: Layout, pairings: Pairing[]): Step => ({
    from: source,
    to: target,
    inPlace: 'never',
    async run(context, output, input) {
      if (target === points && length > line.n) fillPart(target, output, 0);
      for (const { count, sample, sampleStep, point, pointStep } of pairings.filter((pairing) => pairing.count > 0)) {
        const on = (layout: Layout): Place =>
          layout === points ? part(layout, point, pointStep, count) : part(layout, sample, sampleStep, count);
        await context.move(operand(target, output, on(target)), operand(source, input, on(source)));
      }
    },
    describe: () => exchangeText(source, target, line.n),
  });
  return [
    ...convert(from, wideFrom),
    place(wideFrom, points, inputs),
    weigh(points, 'the input weights', before),
    ...complexSteps(points, points, length, false, scale),
    weigh(points, 'the output weights', after),
    place(points, wideTo, outputs),
    ...convert(wideTo, to),
  ];
}

/** A vector has no second axis for its parts to travel along, so they take turns in steps that are made for real numbers. */
function partsInTurn(from: Layout, to: Layout, stepsFor: (from: Layout, to: Layout) => Step[]): Step {
  const real = from.with(realOf(from.dtype));
  const pairs = new Layout(real.dtype, real.ranks, real.grid, [...real.axes, { extent: 2, shadow: NO_SHADOW }]);
  const chain = new Chain(stepsFor(real, real));
  return {
    from,
    to,
    inPlace: 'may',
    async run(context, output, input) {
      const memory = allocateAmong(context.call.team, real.ownBytes, deviceOf(output));
      for (const part of [0, 1]) {
        const place = slicePlace(wholeOf(pairs), [null, part]);
        await context.move(operand(real, memory), operand(pairs, input, place));
        await chain.run(context, memory, memory, true);
        await context.move(operand(pairs, output, place), operand(real, memory));
      }
      chain.trim();
      memory.release();
    },
    describe: (tuning, device) =>
      `for each part: ${chain.steps.map((step) => step.describe(tuning, device)).join('; ')}`,
  };
}

/** To or from blocks of at most `length` elements, which is what `reshaped` needs. */
function asBlocks(input: Layout, length: number): { layout: Layout; steps: Step[] } {
  if (input.isFlat && input.shape[0] === length) return { layout: input, steps: [] };
  const layout = blockLayout(input.ranks, input.dtype, [length]);
  const head = (vector: Layout): Place => slicePlace(wholeOf(vector), [[0, Math.min(length, input.shape[0])]]);
  return {
    layout,
    steps: [exchange(input, layout, { dst: head(layout), src: head(input), clear: length > input.shape[0] })],
  };
}

export function solveVector(problem: Problem): Solution {
  const { input, transform, inverse, unordered } = problem;
  const [n] = transform.shape;
  const near = sideOf(problem, inverse);
  const far = sideOf(problem, !inverse);
  const six = sixStepFor(
    { ranks: input.ranks, dtype: isComplex(near.dtype) === isComplex(far.dtype) ? near.dtype : realOf(near.dtype) },
    n,
  );
  const { layout: blocks, steps: arrival } = asBlocks(input, unordered && six ? input.shape[0] : near.shape[0]);
  const from = blocks.with(near.dtype);
  const start = [...arrival, ...convert(blocks, from)];
  if (unordered && six) {
    const back = (): Step[] => [
      ...six.synthesise(true, scaleOf(transform, true)),
      six.gather(from),
      ...exchangeIfNeeded(blocks, input),
    ];
    return {
      name: 'six-step, unordered',
      steps: [...start, six.scatter(from), ...six.analyse(false, scaleOf(transform, false))],
      back,
    };
  }
  const to = far.shape[0] === from.shape[0] ? from.with(far.dtype) : blockLayout(input.ranks, far.dtype, far.shape);
  const between = (source: Layout, target: Layout, backwards: boolean): Step[] => {
    const line = lineOf(transform, 0, backwards);
    const scale = scaleOf(transform, backwards);
    if (!('type' in line))
      return (line.kind === 'real' ? realSteps : complexSteps)(source, target, n, backwards, scale);
    const stepsFor = (from: Layout, to: Layout): Step[] => trigSteps(from, to, line, scale);
    return isComplex(source.dtype) ? [partsInTurn(source, target, stepsFor)] : stepsFor(source, target);
  };
  return {
    name: six ? 'six-step' : 'Bluestein',
    steps: [...start, ...between(from, to, inverse)],
    back: () => [...between(to, from, !inverse), ...convert(from, blocks), ...exchangeIfNeeded(blocks, input)],
  };
}
