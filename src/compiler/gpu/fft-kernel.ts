// One pass of a transform on a GPU. A work-group takes several lines through Stockham's stages. Each thread holds its
// butterflies in registers, and the threads exchange them through local memory between stages. So the GPU's memory is
// read once and written once.
import type { Precision } from '../../memory/items.js';
import { product } from '../../support/lists.js';
import { butterflyFunction } from './butterflies.js';
import { digitOf, type IndexType, lines, pairOf } from './dialect.js';
import { chirpedSink, chirpedSource, COMPLEX_FUNCTIONS, SINKS, SOURCES } from './fft-ends.js';

/** All that the kernel's text depends on. Counts and strides are arguments. */
export interface PassShape {
  precision: Precision;
  /** First stage first. */
  radices: number[];
  /** How many lines a group takes. */
  width: number;
  threads: number;
  /** Whether real and imaginary parts go through local memory one after the other, which needs half as much. */
  split: boolean;
  source: keyof typeof SOURCES;
  sink: keyof typeof SINKS;
  chirps: { source: boolean; sink: boolean };
  /** Whether neighbouring threads take neighbouring lines, or else neighbouring points. That keeps their accesses together. */
  byLines: { source: boolean; sink: boolean };
  /** Whether the results are those of `pairs`, and the sink takes the half spectrum. */
  untangles: boolean;
  dimensions: number;
  type: IndexType;
}

/** The whole numbers of a pass. Point p of a line is the source's point j + p·jStep, and the sink's k + p·kStep. */
export const PASS_FIELDS = [
  ...['lines', 'length', 'chirped', 'kept', 'from', 'to', 'srcStep', 'dstStep'],
  ...['jStep', 'kStep', 'turn', 'turnBits', 'rootBits'],
] as const;
/** After those, each dimension of lines has these, innermost first. Then come `scale`, `inSign` and `outSign`. */
export const LINE_FIELDS = ['count', 'from', 'to', 'j', 'k', 'turn'] as const;
/** The kernel's tables, after its destination and its source, with the type of their entries. `C` is a complex number. */
const TABLE_TYPES = {
  factors: 'C',
  turns: 'C',
  roots: 'C',
  chirp: 'C',
  inWeights: 'C',
  outWeights: 'C',
  inPlaces: 'i32',
  outPlaces: 'i32',
};
export const TABLES = Object.keys(TABLE_TYPES) as (keyof typeof TABLE_TYPES)[];

/** A gap after every 16 points, and an odd pitch, keep threads out of each other's banks. */
const paddedIndex = (point: string): string => `${point} + (${point}) / 16`;
export const pitchOf = (n: number): number => (n + Math.floor(n / 16)) | 1;

/** A thread's share of a stage is one item in each of its rounds. Item i of a line has `held` points. */
interface AxisDistribution {
  name: string;
  itemsALine: number;
  held: number;
  byLines: boolean;
}

/** Where in its line an item's point q is. */
const pointOf = ({ itemsALine }: AxisDistribution, q: number): string => `(i + ${q * itemsALine})`;

const toSink = (value: string, point: string): string =>
  `sink(${value}, firstK + ${point} * (I)pass.kStep, ${point}, to, turn, ARGUMENTS);`;

class PassWriter {
  private readonly n: number;

  constructor(private readonly shape: PassShape) {
    this.n = product(shape.radices);
  }

  private roundsOf({ itemsALine }: AxisDistribution): number {
    return Math.ceil((this.shape.width * itemsALine) / this.shape.threads);
  }

  /** `body` sees the item as `i` of the line `l`, and its points as the array `v`. The points that `beside` holds for it are `w`. */
  private forItems(distribution: AxisDistribution, body: string, beside = distribution): string {
    const { width, threads } = this.shape;
    const { name, itemsALine, byLines } = distribution;
    const [l, i] = byLines ? [`% ${width}`, `/ ${width}`] : [`/ ${itemsALine}`, `% ${itemsALine}`];
    return lines(this.roundsOf(distribution), (round) => {
      const item = `(THREAD + ${round * threads})`;
      const guard = (round + 1) * threads > width * itemsALine ? `if (${item} < ${width * itemsALine})` : '';
      return `${guard} { const i32 l = ${item} ${l}, i = ${item} ${i}; C *v = ${name}_${round}, *w = ${beside.name}_${round};\n${body} }`;
    });
  }

  private declare(distribution: AxisDistribution): string {
    return lines(
      this.roundsOf(distribution),
      (round) => `C ${distribution.name}_${round}[${distribution.held}] = {0};`,
    );
  }

  private onLine(body: string): string {
    const { width, dimensions, type } = this.shape;
    const along = (field: string, as = 'I'): string =>
      lines(dimensions, (d) => `+ digit${d} * (${as})pass.dims[${d}].${field}`);
    return `I rest = (I)GROUP * ${width} + l;
      if (rest < pass.lines) {
        ${lines(dimensions, (d) => digitOf('rest', `digit${d}`, `pass.dims[${d}].count`, type, d === dimensions - 1))}
        const I from = (I)pass.from ${along('from')}, to = (I)pass.to ${along('to')};
        const I firstJ = 0 ${along('j')}, firstK = 0 ${along('k')};
        const i64 turn = pass.turn ${along('turn', 'i64')};
        ${body}
      }`;
  }

  private load(first: AxisDistribution): string {
    const point = (q: number): string =>
      `v[${q}] = source(firstJ + ${pointOf(first, q)} * (I)pass.jStep, from, ARGUMENTS);`;
    return this.forItems(first, this.onLine(lines(first.held, point)));
  }

  private store(last: AxisDistribution): string {
    return this.forItems(last, this.onLine(lines(last.held, (q) => toSink(`v[${q}]`, pointOf(last, q)))));
  }

  /** Bin k of a half spectrum comes from results k and n − k, so each thread fetches the mirror images of those that it holds. */
  private untangle(last: AxisDistribution): string {
    const { n } = this;
    const mirrored = { ...last, name: 'mirrored' };
    const bin = (q: number, k: string): string =>
      toSink(`untangle(v[${q}], w[${q}], rootAt(roots, ${k}, pass.rootBits))`, k);
    const bins = `${lines(last.held, (q) => bin(q, pointOf(last, q)))}
      if (i == 0) ${bin(0, String(n))}`;
    return `${this.exchange(last, n / last.held, mirrored, (q) => `(${n} - ${pointOf(last, q)}) % ${n}`)}
      ${this.forItems(last, this.onLine(bins), mirrored)}`;
  }

  /** `span` is the product of the earlier radices. The stage's factors start at `span − 1`, one row for each input. */
  private butterflies(stage: AxisDistribution, span: number): string {
    const turn = (q: number): string =>
      `v[${q + 1}] = times(v[${q + 1}], factors[${span - 1 + q * span} + i % ${span}]);`;
    return this.forItems(stage, `${lines(span > 1 ? stage.held - 1 : 0, turn)} dft${stage.held}(v);`);
  }

  private exchange(from: AxisDistribution, span: number, to: AxisDistribution, wanted: (q: number) => string): string {
    const cell = (point: string): string => `cells[l * ${pitchOf(this.n)} + ${paddedIndex(point)}]`;
    const made = (q: number): string => `i / ${span} * ${span * from.held} + i % ${span} + ${q * span}`;
    const pass = (part: string): string => `
      ${this.forItems(
        from,
        lines(from.held, (q) => `${cell(made(q))} = v[${q}]${part};`),
      )}
      SYNC();
      ${this.forItems(
        to,
        lines(to.held, (q) => `v[${q}]${part} = ${cell(wanted(q))};`),
      )}
      SYNC();`;
    return this.declare(to) + (this.shape.split ? ['.x', '.y'] : ['']).map(pass).join('');
  }

  private body(): string {
    const { n } = this;
    const { radices, byLines, untangles } = this.shape;
    const stages = radices.map((held, s) => ({
      name: `stage${s}`,
      itemsALine: n / held,
      held,
      byLines: s === 0 ? byLines.source : byLines.sink,
    }));
    const spanOf = (s: number): number => product(radices.slice(0, s));
    const last = stages[stages.length - 1];
    const text = stages.map((stage, s) => {
      const arrival =
        s === 0
          ? this.declare(stage) + this.load(stage)
          : this.exchange(stages[s - 1], spanOf(s - 1), stage, (q) => pointOf(stage, q));
      return arrival + this.butterflies(stage, spanOf(s));
    });
    return text.join('\n') + (untangles ? this.untangle(last) : this.store(last));
  }

  write(): string {
    const { precision, radices, width, threads, split, chirps, untangles, dimensions, type } = this.shape;
    const source = SOURCES[this.shape.source];
    const sink = SINKS[this.shape.sink];
    const tables = TABLES.map((name) => `GLOBAL const ${TABLE_TYPES[name]} *${name}`);
    const exchanges = radices.length > 1 || untangles;
    return `typedef ${precision} R;
typedef ${pairOf(precision)} C;
typedef ${type} I;
typedef struct {
  i64 ${PASS_FIELDS.join(', ')};
  struct { i64 ${LINE_FIELDS.join(', ')}; } dims[${dimensions}];
  R scale, inSign, outSign, unused;
} Pass;
#define PARAMETERS GLOBAL ${sink.real ? 'R' : 'C'} *dst, GLOBAL ${source.real ? 'R' : 'C'} *src, ${tables.join(', ')}, const Pass pass
#define ARGUMENTS dst, src, ${TABLES.join(', ')}, pass
${COMPLEX_FUNCTIONS}
${[...new Set(radices)].map(butterflyFunction).join('\n')}
FUNCTION C plainSource(I j, I from, PARAMETERS) { ${source.text} }
FUNCTION C source(I j, I from, PARAMETERS) { return ${(chirps.source ? chirpedSource : String)('plainSource(j, from, ARGUMENTS)')}; }
FUNCTION void sink(C z, I k, I point, I to, i64 turn, PARAMETERS) { ${(chirps.sink ? chirpedSink : String)(sink.text)} }
KERNEL(${threads})(PARAMETERS) {
  ${exchanges ? `LOCAL ${split ? 'R' : 'C'} cells[${width * pitchOf(this.n)}];` : ''}
  ${this.body()}
}`;
  }
}

export const passKernel = (shape: PassShape): string => new PassWriter(shape).write();
