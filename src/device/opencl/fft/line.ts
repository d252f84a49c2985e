// Plans the transform along one axis on the GPU, as passes between the two arrays and scratch memory. A line that fits a
// work-group takes one pass. A longer one takes a pass for each of its factors, and any other length is a convolution.
import type { SINKS, SOURCES } from '../../../compiler/gpu/fft-ends.js';
import type { DriverMemory } from '../../../memory/memory.js';
import { ELEMENT_BYTES } from '../../../memory/items.js';
import { product } from '../../../support/lists.js';
import { isSmooth, nextFastLength } from '../../fft/lengths.js';
import { ends, type AxisPlan, type AxisSpec } from '../../fft/spec.js';
import { embedding, type TrigLine } from '../../fft/trig.js';
import { withScratch } from '../memory.js';
import { evenFactors, fitsGroup, planPass, type LineDim, type Pass, type PassSpec, type Tables } from './pass.js';
import { chirpOf, filterOf, placesOf, rootsOf, weightsOf } from './tables.js';

const SRC = 0;
const DST = 1;
const FIRST_SCRATCH = 2;
/** The least that neighbouring lines must give together, for the GPU's memory to run at speed. */
const COALESCED_BYTES = 64;

/** Where lines lie: in which memory, and the items between their points and along each dimension of the batch. */
interface Lines {
  memory: number;
  step: number;
  strides: number[];
}

interface End<Kind> extends Lines {
  kind: Kind;
  /** The length that a chirp is for. */
  chirped?: number;
  /** −1 conjugates. */
  sign?: number;
  tables?: Tables;
}

type Source = End<keyof typeof SOURCES>;
type Sink = End<keyof typeof SINKS>;

class LinePlanner {
  readonly passes: { pass: Pass; dst: number; src: number }[] = [];
  readonly scratchBytes: number[] = [];
  private readonly pointBytes: number;

  constructor(private readonly spec: AxisSpec) {
    this.pointBytes = 2 * ELEMENT_BYTES[spec.precision];
  }

  private given(side: 'src' | 'dst'): Lines {
    const { pointBytes } = ends(this.spec)[side];
    const strides = this.spec.batch.map((dim) => dim[side] / pointBytes);
    return { memory: side === 'src' ? SRC : DST, step: this.spec[side] / pointBytes, strides };
  }

  /** Complex lines of n points, packed in the order of the source. */
  private scratch(n: number): Lines {
    const dims = [{ count: n, src: this.spec.src }, ...this.spec.batch];
    const strides: number[] = [];
    let items = 1;
    for (const d of [...dims.keys()].sort((a, b) => dims[a].src - dims[b].src)) {
      strides[d] = items;
      items = items * dims[d].count;
    }
    return {
      memory: FIRST_SCRATCH + this.scratchBytes.push(items * this.pointBytes) - 1,
      step: strides[0],
      strides: strides.slice(1),
    };
  }

  /** `within` are the loops over a line's other points. `turns` is the length whose roots a `turned` sink takes. */
  private addPass(
    n: number,
    source: Source,
    sink: Sink,
    how: { within?: LineDim[]; jStep?: number; kStep?: number; turns?: number; untangles?: boolean },
  ): void {
    const { precision, line, batch, twiddle, scale } = this.spec;
    const { within = [], jStep = 1, kStep = 1, untangles = false } = how;
    const isTwiddled = sink.kind === 'twiddled';
    const turning = isTwiddled ? twiddle?.n : how.turns;
    const turns = turning ? rootsOf(precision, turning) : undefined;
    const roots =
      untangles || source.kind === 'tangled' || source.kind === 'untangled' ? rootsOf(precision, line.n) : undefined;
    const chirped = source.chirped ?? sink.chirped;
    const spec: PassSpec = {
      precision,
      n,
      untangles,
      source: source.kind,
      sink: sink.kind,
      chirps: { source: !!source.chirped, sink: !!sink.chirped },
      fields: {
        length: line.n,
        chirped,
        jStep,
        kStep,
        srcStep: source.step,
        dstStep: sink.step,
        kept: sink.memory === DST ? ends(this.spec).dst.points : Number.MAX_SAFE_INTEGER,
        turn: isTwiddled ? twiddle?.first : 0,
        turnBits: turns?.bits,
        rootBits: roots?.bits,
      },
      dims: [
        ...batch.map(({ count, turn }, d) => ({
          count,
          from: source.strides[d],
          to: sink.strides[d],
          j: 0,
          k: 0,
          turn: isTwiddled ? turn : 0,
        })),
        ...within,
      ],
      scale: sink.memory === DST ? scale : 1,
      inSign: source.sign ?? 1,
      outSign: sink.sign ?? 1,
      tables: {
        ...source.tables,
        ...sink.tables,
        turns: turns?.table,
        roots: roots?.table,
        chirp: chirped ? chirpOf(precision, chirped) : undefined,
      },
    };
    this.passes.push({ pass: planPass(spec), dst: sink.memory, src: source.memory });
  }

  private factorsOf(n: number, source: Lines, sink: Lines): number[] {
    const { precision, batch } = this.spec;
    const together = COALESCED_BYTES / this.pointBytes;
    const isStrided = [source, sink].some(({ step, strides }) =>
      strides.some((one, d) => batch[d].count > 1 && one < step),
    );
    if (fitsGroup(precision, n, isStrided ? together : 1)) return [n];
    return evenFactors(n, (factor) => factor <= 13 || fitsGroup(precision, factor, together));
  }

  /** By decimation in frequency. Each pass but the last leaves its digit of k where that digit of j was. */
  private smooth(n: number, source: Source, sink: Sink): void {
    const factors = this.factorsOf(n, source, sink);
    const between = factors.length > 1 ? this.scratch(n) : source;
    const before = (i: number): number => product(factors.slice(0, i));
    const after = (i: number): number => n / before(i + 1);
    for (const [i, factor] of factors.entries()) {
      const isLast = i === factors.length - 1;
      const done = factors
        .slice(0, i)
        .map((count, t) => ({ count, from: 0, to: 0, j: after(t), k: isLast ? before(t) : after(t), turn: 0 }));
      const rest = { count: after(i), from: 0, to: 0, j: 1, k: 1, turn: before(i) };
      const { memory, step, strides } = between;
      this.addPass(
        factor,
        i ? { memory, step, strides, kind: 'complex' } : source,
        isLast ? sink : { memory, step, strides, kind: 'turned' },
        {
          within: [...done, rest],
          jStep: after(i),
          kStep: isLast ? before(i) : after(i),
          turns: isLast ? undefined : n,
        },
      );
    }
  }

  private anyLength(n: number, source: Source, sink: Sink): void {
    if (isSmooth(n)) return this.smooth(n, source, sink);
    const m = nextFastLength(2 * n - 1);
    const between = this.scratch(m);
    const tables = { outWeights: filterOf(this.spec.precision, n, m) };
    this.smooth(m, { ...source, chirped: n }, { ...between, kind: 'filtered', tables });
    this.smooth(m, { ...between, kind: 'complex' }, { ...sink, chirped: n });
  }

  private fromReals(n: number, src: Lines, sink: Sink): void {
    const half = n / 2;
    if (n % 2 || !isSmooth(n)) return this.anyLength(n, { ...src, kind: 'real' }, sink);
    const source: Source = { ...src, kind: 'pairs' };
    if (this.factorsOf(half, src, sink).length === 1) return this.addPass(half, source, sink, { untangles: true });
    const between = this.scratch(half);
    this.smooth(half, source, { ...between, kind: 'complex' });
    const within = [{ count: half + 1, from: 0, to: 0, j: 1, k: 1, turn: 0 }];
    this.addPass(1, { ...between, kind: 'untangled' }, sink, { within });
  }

  private trig(line: TrigLine, src: Lines, dst: Lines): void {
    const { length, inputs, outputs, before, after } = embedding(line);
    const [into, outOf] = ['into', 'out of'].map((way) => `${way} ${JSON.stringify(line)}`);
    const { precision } = this.spec;
    this.anyLength(
      length,
      {
        ...src,
        kind: 'weighed',
        tables: { inWeights: weightsOf(precision, into, length, before), inPlaces: placesOf(into, length, inputs) },
      },
      {
        ...dst,
        kind: 'weighed',
        tables: { outWeights: weightsOf(precision, outOf, length, after), outPlaces: placesOf(outOf, length, outputs) },
      },
    );
  }

  plan(): this {
    const { line, twiddle } = this.spec;
    const { n, inverse } = line;
    const src = this.given('src');
    const dst = this.given('dst');
    const sign = inverse ? -1 : 1;
    const complex: Sink = { ...dst, kind: twiddle ? 'twiddled' : 'complex', sign };
    if ('type' in line) this.trig(line, src, dst);
    else if (line.kind === 'c2c') this.anyLength(n, { ...src, kind: 'complex', sign }, complex);
    else if (!inverse) this.fromReals(n, src, complex);
    else if (n % 2) this.anyLength(n, { ...src, kind: 'mirrored' }, { ...dst, kind: 'real' });
    else this.anyLength(n / 2, { ...src, kind: 'tangled' }, { ...dst, kind: 'pairs' });
    return this;
  }
}

export function planGpuLine(spec: AxisSpec): AxisPlan {
  const { passes, scratchBytes } = new LinePlanner(spec).plan();
  const { src: from, dst: to } = ends(spec);
  const runWith = (memories: DriverMemory[], offsets: number[]): void => {
    const bytes = scratchBytes.at(memories.length - FIRST_SCRATCH);
    if (bytes !== undefined) return withScratch(bytes, (scratch) => runWith([...memories, scratch], [...offsets, 0]));
    for (const { pass, dst, src } of passes) pass.run(memories[dst], offsets[dst], memories[src], offsets[src]);
  };
  return {
    run(dst, dstAt, src, srcAt) {
      if (spec.batch.every(({ count }) => count > 0))
        runWith([src, dst] as DriverMemory[], [srcAt / from.pointBytes, dstAt / to.pointBytes]);
    },
    description: passes.map(({ pass }) => pass.description).join(', then '),
  };
}
