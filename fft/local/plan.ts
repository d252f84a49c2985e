// The local engine for plain typed arrays: synchronous, with no ranks, sockets or threads.
import { HOST } from '../../src/device/devices.js';
import { type AxisPlan, DEFAULT_GATHER_BYTES } from '../../src/device/fft/spec.js';
import { ELEMENT_BYTES, type Precision, REALS } from '../../src/memory/items.js';
import { overlap } from '../../src/memory/memory.js';
import { packedStrides } from '../../src/memory/strides.js';
import { checkArguments } from '../../src/support/arguments.js';
import { ArgumentError, DtypeError, ShapeError } from '../../src/support/errors.js';
import { formatShape, show } from '../../src/support/format.js';
import { product } from '../../src/support/lists.js';
import {
  axisOrder,
  checkTransform,
  isTrig,
  lineOf,
  scaleOf,
  spectrumShape,
  type Transform,
  type TransformOptions,
} from './transform.js';

export type Reals = Float64Array | Float32Array;

const canResize = ({ buffer }: Reals): boolean => (buffer as { resizable?: boolean }).resizable === true;

const KEYS = ['kind', 'axes', 'norm', 'type'];

interface Domain {
  shape: readonly number[];
  parts: number;
  length: number;
}

/** A transform of one shape. The type of the arrays that it is given chooses the precision. */
export class LocalFftPlan {
  readonly shape: readonly number[];
  readonly outputShape: readonly number[];
  /** How many numbers the two domains hold. A complex element is two. */
  readonly inputLength: number;
  readonly outputLength: number;
  private readonly domains: [Domain, Domain];
  private readonly plans: (AxisPlan | undefined)[] = [];
  /** The last arrays of each direction. For a short line, finding their addresses takes as long as transforming it. */
  private readonly recent: ({ dst: Reals; src: Reals; run: () => void } | undefined)[] = [undefined, undefined];

  /** @internal */
  constructor(private readonly transform: Transform) {
    const domain = (shape: readonly number[], complex: boolean): Domain => ({
      shape,
      parts: complex ? 2 : 1,
      length: product(shape) * (complex ? 2 : 1),
    });
    this.domains = [
      domain(transform.shape, transform.kind === 'c2c'),
      domain(spectrumShape(transform), !isTrig(transform.kind)),
    ];
    [{ shape: this.shape, length: this.inputLength }, { shape: this.outputShape, length: this.outputLength }] =
      this.domains;
  }

  private build(precision: Precision, inverse: boolean, inPlace: boolean): AxisPlan {
    const { transform, domains } = this;
    const [from, to] = inverse ? domains.toReversed() : domains;
    const strides = ({ shape, parts }: Domain): number[] => packedStrides(shape, parts * ELEMENT_BYTES[precision]);
    const stage = (axes: number[], dst: Domain, scale: number): AxisPlan => {
      const lines = axes.map((axis) => ({ axis, line: lineOf(transform, axis, inverse) }));
      return HOST.planStage({
        precision,
        shape: [...dst.shape],
        src: strides(from),
        dst: strides(dst),
        lines,
        scale,
        inPlace,
        gatherBytes: DEFAULT_GATHER_BYTES,
      });
    };
    const axes = axisOrder(transform, transform.axes, inverse);
    const scale = scaleOf(transform, inverse);
    if (transform.kind !== 'r2c' || !inverse || axes.length === 1) return stage(axes, to, scale);
    // The complex axes come first, and the input must survive them.
    const head = stage(axes.slice(0, -1), from, 1);
    const tail = stage(axes.slice(-1), to, scale);
    const work = new REALS[precision](from.length);
    return {
      description: `${head.description}; ${tail.description}`,
      run: (dst, _, src) => (head.run(work, 0, src, 0), tail.run(dst, 0, work, 0)),
    };
  }

  private refuse(inverse: boolean, dst: Reals, src: Reals): never {
    const call = inverse ? 'inverse' : 'forward';
    if (![Float64Array, Float32Array].some((View) => dst instanceof View && src instanceof View)) {
      throw new DtypeError(
        `${call} needs two Float64Arrays or two Float32Arrays, not ${show(dst?.constructor?.name)} and ${show(src?.constructor?.name)}.`,
      );
    }
    const [from, to] = inverse ? this.domains.toReversed() : this.domains;
    throw new ShapeError(
      `${call} of ${formatShape(this.shape)} writes ${to.length} numbers from ${from.length}, but the arrays hold ${dst.length} and ${src.length}. The destination comes first, and a complex element is two numbers.`,
    );
  }

  private run<T extends Reals>(inverse: boolean, dst: T, src: T): T {
    const last = this.recent[inverse ? 1 : 0];
    // An array whose buffer was transferred has no length.
    if (
      last &&
      last.dst === dst &&
      last.src === src &&
      dst.length + src.length === this.inputLength + this.outputLength
    )
      last.run();
    else this.runAnew(inverse, dst, src);
    return dst;
  }

  private runAnew(inverse: boolean, dst: Reals, src: Reals): void {
    const double = src instanceof Float64Array;
    const typed = double ? dst instanceof Float64Array : src instanceof Float32Array && dst instanceof Float32Array;
    if (
      !typed ||
      src.length !== this.domains[Number(inverse)].length ||
      dst.length !== this.domains[Number(!inverse)].length
    )
      this.refuse(inverse, dst, src);
    const shared = overlap(dst, src);
    const inPlace = shared && dst.byteOffset === src.byteOffset && this.transform.kind !== 'r2c';
    const plan = (this.plans[4 * Number(double) + 2 * Number(inverse) + Number(inPlace)] ??= this.build(
      double ? 'f64' : 'f32',
      inverse,
      inPlace,
    ));
    if (!plan.bind || shared !== inPlace || canResize(dst) || canResize(src))
      return plan.run(dst, 0, shared && !inPlace ? src.slice() : src, 0);
    (this.recent[Number(inverse)] = { dst, src, run: plan.bind(dst, src) }).run();
  }

  /** Writes the spectrum of `input` to `output`, which may be the same array, and returns it. */
  forward<T extends Reals>(output: T, input: T): T {
    if (arguments.length > 2) checkArguments('forward', arguments, 2);
    return this.run(false, output, input);
  }

  inverse<T extends Reals>(signal: T, spectrum: T): T {
    if (arguments.length > 2) checkArguments('inverse', arguments, 2);
    return this.run(true, signal, spectrum);
  }

  describe(): string {
    checkArguments('describe', arguments, 0);
    return `${this.transform.kind} of ${formatShape(this.shape)}: ${(this.plans[4] ??= this.build('f64', false, false)).description}`;
  }
}

export function planLocalFft(shape: number | readonly number[], options: TransformOptions = {}): LocalFftPlan {
  checkArguments('planLocalFft', arguments, 1, { known: KEYS });
  const extents = [shape].flat();
  if (extents.length > 7 || !extents.every((n) => Number.isInteger(n) && n >= 0) || product(extents) > 2 ** 31) {
    throw new ArgumentError(
      `planLocalFft: the shape must be a length or up to 7 of them, with at most 2^31 elements in all, not ${show(shape)}.`,
    );
  }
  const transform = checkTransform('planLocalFft', extents, options);
  return new LocalFftPlan(transform);
}
