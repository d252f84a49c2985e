import type { MeanType, NotComplex } from '../pgas/array-types.js';
import { GlobalArray } from '../pgas/global-array.js';
import { type Dtype, isComplex, isInteger } from '../pgas/layout/dtypes.js';
import type { Layout } from '../pgas/layout/layout.js';
import { layoutLike } from '../pgas/moves/copies.js';
import { afterAgreeing, onArrays, reading } from '../pgas/moves/queue.js';
import { Storage } from '../pgas/moves/storage.js';
import { checkView, halfAxisOf, operandOf } from '../pgas/moves/view.js';
import type { Section } from '../pgas/section.js';
import type { Team } from '../pgas/team.js';
import { againWithArrays, needsNoEvaluation, type Readable } from '../pgas/tensor.js';
import type { Call } from '../src/comm/call.js';
import type { Device } from '../src/device/device.js';
import { overlap } from '../src/memory/memory.js';
import { COLLECT_BYTES, collectGarbage } from '../src/memory/pressure.js';
import { checkArguments, checkOptions } from '../src/support/arguments.js';
import { memoize } from '../src/support/cache.js';
import { checkChoice } from '../src/support/checks.js';
import { ArgumentError, DeviceError, DtypeError, FreedError, ShapeError } from '../src/support/errors.js';
import { formatShape, formatTransport } from '../src/support/format.js';
import { sameList } from '../src/support/lists.js';
import { solveInPlace } from './algorithms/in-place.js';
import { unpaddedShape } from './algorithms/padded.js';
import { type Decomposition, outputOf, type Problem, type Solution } from './algorithms/problem.js';
import { checkReal, checkWhole, runChain, solve } from './algorithms/solve.js';
import { PLAN_KEYS, TUNING_KEYS } from './local/option-keys.js';
import { checkTransform, halfAxisAfter, type Kind, type TransformOptions } from './local/transform.js';
import { floating, holdsIntegers, type IntegerType } from './requests/floating.js';
import { type AxisKind, checkKinds, kindsText } from './requests/kinds.js';
import { heldBytes } from './requests/plan-cache.js';
import { withArray } from './requests/with-array.js';
import { Chain } from './steps/chain.js';
import { packingTerms, type PackingTerms, withPacking } from './steps/fused-packing.js';
import { Context, type Step, type Timings } from './steps/step.js';
import { exchange } from './steps/steps.js';
import type { Tuned } from './tuner/store.js';
import { tunedSettings, type TunerOptions } from './tuner/tuner.js';
import { type FullTuning, type Tuning, withDefaults } from './tuner/tuning.js';

export interface PlanOptions extends TransformOptions, TunerOptions {
  /** In place of `kind`, one for each of `axes`, such as `['c2c', 'r2c', 'dct2']`. */
  kinds?: readonly AxisKind[];
  /** For a real transform in place: the values in a row, which the array pads to 2·(⌊n/2⌋ + 1). See `spectrumIn`. */
  padded?: number;
  /** Lets either direction overwrite the array that it reads, which then serves as its workspace. */
  destroyInput?: boolean;
  /** By default a latency-bandwidth model chooses. One that the shape or the kind does not allow gives way to that. */
  decomposition?: Decomposition;
  /** `'estimate'`, the default, uses stored tuning if there is any. `'measure'` searches when there is none, and stores it. */
  effort?: 'estimate' | 'measure';
  /** Settings that override the defaults and the stored ones. */
  tuning?: Tuning;
}

/** The type of the spectrum of an array of `D`. */
export type Spectrum<D extends Dtype> = D extends 'float32' | 'complex64' ? 'complex64' : 'complex128';

/** A transform for arrays of one type, shape and distribution. */
export class FftPlan<In extends Dtype = Dtype, Out extends Dtype = Dtype> {
  private readonly output: Layout;
  /** Forward and inverse, then the same in place. */
  private chains: (Chain | undefined)[];
  private solution?: Solution;
  private running = 0;
  private freed = false;
  private last: Timings = { fft: 0, pack: 0, wait: 0, total: 0 };

  /** @internal */
  constructor(
    private readonly team: Team,
    private readonly problem: Problem,
    private readonly destroyInput: boolean,
    private readonly settings: FullTuning,
    private readonly terms: PackingTerms,
    private readonly device: Device,
    private readonly inputHalfAxis?: number,
  ) {
    this.solution = solve(problem);
    this.chains = [new Chain(withPacking(this.solution.steps, terms))];
    this.output = outputOf(this.solution);
    this.describe();
  }

  private live(call: string): Solution {
    if (this.freed) throw new FreedError(`${call}: the plan was freed. Make a new one with planFft.`);
    return this.solution as Solution;
  }

  get outputShape(): readonly number[] {
    return this.output.shape;
  }

  /** The settings that the plan runs with. */
  get tuning(): Tuning {
    return { ...this.settings };
  }

  /** A new array of zeros, distributed as `forward` leaves its result. */
  allocateOutput(): GlobalArray<Out> {
    checkArguments('allocateOutput', arguments, 0);
    this.live('allocateOutput');
    const storage = Storage.create(this.team, this.output, this.device);
    storage.halfAxis = halfAxisAfter(this.problem.transform, false, this.inputHalfAxis);
    return new GlobalArray(storage);
  }

  /** For a padded plan, the memory of `x` as the complex array that its spectrum will be. */
  spectrumIn(x: GlobalArray<In>): GlobalArray<Out> {
    checkArguments('spectrumIn', arguments, 1);
    this.live('spectrumIn');
    if (!this.problem.padded)
      throw new ArgumentError('spectrumIn needs a plan that was made with { padded }. Use allocateOutput.');
    this.check('spectrumIn', 'signal', x, this.problem.input);
    const storage = x.storage.twin(this.output);
    storage.halfAxis = this.output.shape.length - 1;
    return new GlobalArray(storage);
  }

  private check(call: string, role: 'signal' | 'spectrum', array: GlobalArray, layout: Layout): void {
    const fix =
      role === 'signal' ? 'Pass an array like the one that was planned for.' : 'Create it with plan.allocateOutput().';
    checkWhole(call, array);

    if (array.device !== this.device.name)
      throw new DeviceError(
        `${call}: the ${role} is on the ${array.device}, but the plan is for the ${this.device.name}. ${fix}`,
      );
    if (!sameList(array.shape, layout.shape))
      throw new ShapeError(
        `${call}: the ${role} is ${formatShape(array.shape)}, but the plan needs ${formatShape(layout.shape)}. ${fix}`,
      );
    if (array.dtype !== layout.dtype)
      throw new DtypeError(`${call}: the ${role} holds ${array.dtype}, but the plan needs ${layout.dtype}. ${fix}`);
    if (!layout.sameAs(array.layout))
      throw new ShapeError(
        `${call}: the ${role} has the distribution of ${array.toString()}, but the plan needs ${layout.toString()}. ${fix}`,
      );
  }

  /** A section is copied straight to the plan's distribution, if it can be. */
  private fitting(x: Section | undefined, layout: Layout): Layout | undefined {
    return x?.dtype === layout.dtype && sameList(x.shape ?? [], layout.shape) ? layout : undefined;
  }

  private stepsFor(solution: Solution, inverse: boolean, inPlace: boolean): Step[] {
    const { problem, output } = this;
    const within = inPlace ? solveInPlace({ ...problem, inverse }) : undefined;
    if (within) return within;
    const steps = inverse ? solution.back() : solution.steps;
    if (!inPlace || output.sameAs(problem.input)) return steps;
    return inverse ? [exchange(problem.input, output), ...steps] : [...steps, exchange(output, problem.input)];
  }

  private async run(inverse: boolean, signal: GlobalArray, spectrum: GlobalArray): Promise<void> {
    const { problem, output, chains } = this;
    const call = inverse ? 'inverse' : 'forward';
    const solution = this.live(call);
    const inPlace = signal === spectrum && problem.input.dtype === output.dtype;
    this.check(call, 'signal', signal, problem.input);
    if (!inPlace) this.check(call, 'spectrum', spectrum, output);
    const which = 2 * Number(inPlace) + Number(inverse);
    const chain = (chains[which] ??= new Chain(
      withPacking(this.stepsFor(solution, inverse, inPlace), { ...this.terms, inPlace }),
    ));
    const [dst, src] = (inverse ? [signal, spectrum] : [spectrum, signal]).map(operandOf);
    if (problem.padded && !overlap(dst.memory, src.memory) && output.ownBytes > 0)
      throw new ArgumentError(`${call}: a padded plan works in place. Pass plan.spectrumIn(x) as the spectrum.`);
    const name = `plan.${call}(${textOf(problem)}, ${solution.name}${inPlace ? ', in place' : ''})`;
    const transform = (step: Call): Promise<Timings> =>
      runChain(
        new Context(step, this.settings),
        chain,
        dst,
        problem.padded ? { ...src, memory: dst.memory } : src,
        this.destroyInput,
      );
    const [result, given] = inverse ? [signal, spectrum] : [spectrum, signal];
    result.storage.halfAxis = halfAxisAfter(problem.transform, inverse, given.storage.halfAxis ?? this.inputHalfAxis);
    this.running++;
    try {
      const uses = [result, this.destroyInput ? given : reading(given)];
      this.last = await onArrays(this.team, name, uses, transform, undefined, [this]);
    } finally {
      this.running--;
      if (this.freed) this.release();
    }
  }

  /** Writes the spectrum of `x` to `y`. With `y` the same array as `x`, it keeps the distribution of `x`. Collective. */
  async forward(y: GlobalArray<Out>, x: Readable<In> | Readable<IntegerType>): Promise<void> {
    checkArguments('forward', arguments, 2);
    if (holdsIntegers(x)) return this.forward(y, floating('forward', x, this.problem.input.dtype) as Readable<In>);
    if (!needsNoEvaluation<Dtype>(x)) return againWithArrays('forward', this.forward.bind(this), arguments, 1);
    await withArray('forward', x, (signal) => this.run(false, signal, y), this.fitting(x, this.problem.input));
  }

  /** Writes to `x` the signal whose spectrum is `y`. Collective. */
  async inverse(x: GlobalArray<In>, y: Readable<Out>): Promise<void> {
    checkArguments('inverse', arguments, 2);
    if (!needsNoEvaluation(y)) return againWithArrays('inverse', this.inverse.bind(this), arguments, 1);
    await withArray('inverse', y, (spectrum) => this.run(true, x, spectrum), this.fitting(y, this.output));
  }

  /** The stages of `forward`, with their grids, kernels and bytes moved. */
  describe(): string {
    checkArguments('describe', arguments, 0);
    const { name } = this.live('describe');
    const { steps } = this.chains[0] as Chain;
    return [
      `${textOf(this.problem)}: ${name}${formatTransport(this.team)}, ${this.device.name === 'gpu' ? `on ${this.device.title()}` : this.device.title()}`,
      ...steps.map((step, i) => `  ${i + 1}. ${step.describe(this.settings, this.device)}`),
    ].join('\n');
  }

  /** This rank's seconds in the last run. */
  timings(): Timings {
    checkArguments('timings', arguments, 0);
    return { ...this.last };
  }

  /** Gives back the plan's workspace. Runs that have begun still finish. */
  free(): void {
    checkArguments('free', arguments, 0);
    this.freed = true;
    this.release();
  }

  /** For `using`. */
  [Symbol.dispose](): void {
    this.free();
  }

  private release(): void {
    if (this.running > 0 || !this.solution) return;
    this.chains.splice(0).forEach((chain) => chain?.trim());
    this.solution = undefined;
    // Tables may be shared with other plans, so only a collection knows which can go.
    if (heldBytes(this.output, this.problem.transform) > COLLECT_BYTES) collectGarbage();
  }
}

const textOf = memoize(
  ({ input, transform }: Problem): string =>
    `${kindsText(transform)} of ${input.dtype} ${formatShape(transform.shape)} along ${transform.axes.join(', ')}, norm ${transform.norm}`,
);

function problemOf(x: Section, { kinds, padded, decomposition = 'auto', ...options }: PlanOptions): Problem {
  const shape = padded === undefined ? x.shape : unpaddedShape(x.shape, padded);
  const kind: Kind = options.kind ?? (isComplex(x.dtype) ? 'c2c' : 'r2c');
  const transform = kinds ? checkKinds(shape, kinds, options) : checkTransform('planFft', shape, { ...options, kind });
  if (transform.kind !== 'c2c') checkReal('planFft', x);
  const like = layoutLike(x);
  const input = isInteger(x.dtype) ? like.with('float64', like.shape) : like;
  return { input, transform, inverse: false, decomposition, padded: padded !== undefined };
}

/** Plans a transform for arrays like `x`, whose values it neither reads nor changes. Collective. */
export function planFft<D extends Dtype>(
  x: Section<D> & NotComplex,
  options: PlanOptions & ({ kind: 'dct' | 'dst' } | { kinds: readonly Exclude<AxisKind, 'c2c' | 'r2c'>[] }),
): Promise<FftPlan<MeanType<D>, MeanType<D>>>;
export function planFft<D extends Dtype>(
  x: Section<D>,
  options?: PlanOptions,
): Promise<FftPlan<MeanType<D>, Spectrum<D>>>;
export async function planFft(x: Section, options: PlanOptions = {}): Promise<FftPlan> {
  checkArguments('planFft', arguments, 1, { known: PLAN_KEYS });
  checkView('planFft', 'input', x);
  const { destroyInput = false, decomposition = 'auto', effort = 'estimate', tuning } = options;
  const problem = problemOf(x, options);
  checkOptions('planFft: tuning', tuning, { known: TUNING_KEYS });
  checkChoice('planFft: the effort', effort, ['estimate', 'measure']);
  const { team } = x.array;
  withDefaults(team, problem.input, tuning);
  const name = `planFft(${textOf(problem)}, ${JSON.stringify({ decomposition, effort, schedule: tuning?.schedule, packing: tuning?.packing })})`;
  return afterAgreeing(team, name, [], async (call) => {
    const tuned: Tuned =
      !x.storage.device.worksInUnits || problem.padded
        ? {}
        : await tunedSettings(team, call, problem, { ...options, destroyInput, measure: effort === 'measure' });
    const settings = withDefaults(team, problem.input, { ...tuned.tuning, ...tuning });
    // Ranks may differ in their settings, but not in how they pack: rank 0's terms hold for every run.
    const terms = (await call.combine({
      value: team.rank ? undefined : [packingTerms(team, settings, destroyInput, x.storage.device)],
    })) as PackingTerms;
    return new FftPlan(
      team,
      { ...problem, decomposition: tuned.grid ?? decomposition },
      destroyInput,
      settings,
      terms,
      x.storage.device,
      halfAxisOf(x),
    );
  });
}
