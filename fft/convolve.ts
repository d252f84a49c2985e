// Convolution by transforms. The spectra are only multiplied, so they are never put in order.
import type { MeanType } from '../pgas/array-types.js';
import { circularShift, gmove } from '../pgas/assignments.js';
import { GlobalArray } from '../pgas/global-array.js';
import { type Dtype, isComplex } from '../pgas/layout/dtypes.js';
import type { Layout } from '../pgas/layout/layout.js';
import { afterAgreeing, reading } from '../pgas/moves/queue.js';
import { allocateAmong } from '../pgas/moves/storage.js';
import { checkOneDevice, checkView, derivedFrom, operand, type Operand, operandOf } from '../pgas/moves/view.js';
import type { Section } from '../pgas/section.js';
import type { Team } from '../pgas/team.js';
import { againWithArrays, needsNoEvaluation, type Readable, type ReadableAs } from '../pgas/tensor.js';
import type { Call } from '../src/comm/call.js';
import type { Device } from '../src/device/device.js';
import { deviceOf } from '../src/device/devices.js';
import { nextFastLength } from '../src/device/fft/lengths.js';
import { checkArguments } from '../src/support/arguments.js';
import { ArgumentError, DtypeError, ShapeError } from '../src/support/errors.js';
import { formatShape } from '../src/support/format.js';
import { sameList, times } from '../src/support/lists.js';
import { outputOf } from './algorithms/problem.js';
import { runChain, solve } from './algorithms/solve.js';
import { type Axes, checkAxes, checkTransform, type Transform } from './local/transform.js';
import { floating, holdsIntegers, type IntegerType } from './requests/floating.js';
import { cachedPlan, heldBytes } from './requests/plan-cache.js';
import { withArray } from './requests/with-array.js';
import { Chain } from './steps/chain.js';
import { packingTerms, withPacking } from './steps/fused-packing.js';
import { Context } from './steps/step.js';
import { multiplyPart } from './steps/steps.js';
import { type FullTuning, withDefaults } from './tuner/tuning.js';

export interface ConvolveOptions {
  /** By default all. Along the others, elements are multiplied. */
  axes?: Axes;
  /** Whether to leave out the terms that wrap round, so that c[k] = Σ a[j]·b[k − j] over 0 ≤ j ≤ k. */
  dealias?: boolean;
  /** Whether the kernel's middle element, at half of each extent rounded down, stands for no shift. By default its first does. */
  centered?: boolean;
}

const KEYS = ['axes', 'dealias', 'centered'];

interface Convolution {
  input: Layout;
  spectrum: Layout;
  there: Chain;
  back: Chain;
  tuning: FullTuning;
}

function planConvolution(team: Team, input: Layout, transform: Transform, device: Device): Convolution {
  const solution = solve({ input, transform, inverse: false, decomposition: 'auto', unordered: true });
  const tuning = withDefaults(team, input);
  return {
    input,
    spectrum: outputOf(solution),
    there: new Chain(withPacking(solution.steps, packingTerms(team, tuning, false, device))),
    back: new Chain(withPacking(solution.back(), packingTerms(team, tuning, true, device))),
    tuning,
  };
}

async function runConvolution(call: Call, plan: Convolution, result: Operand, a: Operand, b: Operand): Promise<void> {
  const { input, spectrum, there, back, tuning } = plan;
  const context = new Context(call, tuning);
  const [first, second] = times(2, () => allocateAmong(call.team, spectrum.ownBytes, deviceOf(a.memory)));
  const aligned = input.sameAs(b.layout);
  if (!aligned) await context.move(result, b);
  await runChain(context, there, operand(spectrum, first), a, false);
  await runChain(context, there, operand(spectrum, second), aligned ? b : result, false);
  there.trim();
  multiplyPart(spectrum, first, first, second);
  second.release();
  await runChain(context, back, result, operand(spectrum, first), true);
  back.trim();
  first.release();
}

/**
 * The circular or dealiased convolution of an array with a kernel, distributed like the array. A smaller kernel is padded
 * with zeros. Integers take the other operand's type, or else float64. Collective.
 */
export function convolve<D extends Dtype>(
  a: Readable<D>,
  b: ReadableAs<D> | Readable<IntegerType>,
  options?: ConvolveOptions,
): Promise<GlobalArray<MeanType<D>>>;
export function convolve<D extends Dtype>(
  a: Readable<IntegerType>,
  b: Readable<D>,
  options?: ConvolveOptions,
): Promise<GlobalArray<MeanType<D>>>;
export async function convolve(a: Readable, b: Readable, options: ConvolveOptions = {}): Promise<GlobalArray> {
  checkArguments('convolve', arguments, 2, { known: KEYS });
  if ([a, b].some(holdsIntegers)) {
    const dtype = [a, b].find((x) => !holdsIntegers(x))?.dtype ?? 'float64';
    return convolve(floating('convolve', a, dtype), floating('convolve', b, dtype), options);
  }
  if (!needsNoEvaluation(a) || !needsNoEvaluation(b)) return againWithArrays('convolve', convolve, arguments);
  const { axes, dealias = false, centered = false } = options;
  for (const x of [a, b]) checkView('convolve', 'input', x);
  if (a.dtype !== b.dtype)
    throw new DtypeError(`convolve: the arrays hold ${a.dtype} and ${b.dtype}. Give both one element type.`);
  checkOneDevice('convolve', [a, b]);
  const along = checkAxes('convolve', a.shape.length, axes).sort();
  const fits =
    a.shape.length === b.shape.length &&
    b.shape.every((n, axis) => (along.includes(axis) ? n <= a.shape[axis] : n === a.shape[axis]));
  if (!fits || a.array.team !== b.array.team)
    throw new ShapeError(
      `convolve: the arrays are ${formatShape(a.shape)} and ${formatShape(b.shape)}. Give both one shape and one team; only along the convolved axes may the second be shorter.`,
    );
  if (centered && dealias)
    throw new ArgumentError('convolve: a centred kernel wraps round, which dealias leaves out. Use one of the two.');
  const shifts = b.shape.map((n, axis) => (centered && along.includes(axis) ? -Math.floor(n / 2) : 0));
  return withArray('convolve', a, (image) =>
    withKernel(image, b, shifts, (kernel) => convolveAlike(image, kernel, along, dealias)),
  );
}

/** Runs `use` on the kernel in the image's shape, padded and then shifted. */
async function withKernel<T>(
  image: GlobalArray,
  b: Section,
  shifts: number[],
  use: (kernel: GlobalArray) => Promise<T>,
): Promise<T> {
  if (sameList(image.shape, b.shape) && !shifts.some(Boolean)) return withArray('convolve', b, use);
  const padded = image.template.array(image.dtype);
  const shifted = shifts.some(Boolean) ? image.template.array(image.dtype) : padded;
  const placed = [
    gmove(padded.slice(...b.shape.map((n) => [0, n])), b),
    shifted !== padded && circularShift(shifted, padded, shifts),
  ];
  const using = use(shifted);
  for (const array of [padded, shifted]) array.free();
  return (await Promise.all([using, Promise.all(placed)]))[0];
}

async function convolveAlike(a: GlobalArray, b: GlobalArray, along: number[], dealias: boolean): Promise<GlobalArray> {
  const padded = a.shape.map((n, axis) => (dealias && n && along.includes(axis) ? nextFastLength(2 * n - 1) : n));
  const transform = checkTransform('convolve', padded, { kind: isComplex(a.dtype) ? 'c2c' : 'r2c', axes: along });
  const { team } = a;
  const plan = cachedPlan(
    team,
    JSON.stringify(['convolve', a.device, a.dtype, a.ownership, transform]),
    2 * heldBytes(a.layout, transform),
    () => planConvolution(team, a.layout.packed(), transform, a.storage.device),
  );
  const result = new GlobalArray(derivedFrom(a, plan.input));
  const name = `convolve(${a.dtype} ${formatShape(a.shape)} along ${along.join(', ')}${dealias ? ', dealiased' : ''})`;
  await afterAgreeing(
    team,
    name,
    [reading(a), reading(b), result],
    (call) => runConvolution(call, plan, operandOf(result), operandOf(a), operandOf(b)),
    plan,
  );
  return result;
}
