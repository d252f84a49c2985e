// One pass of a transform over the GPU's memory: its kernel's shape, from the GPU's limits, and its launch.
import { indexTypeFor } from '../../../compiler/gpu/dialect.js';
import {
  LINE_FIELDS,
  PASS_FIELDS,
  passKernel,
  type PassShape,
  pitchOf,
  TABLES,
} from '../../../compiler/gpu/fft-kernel.js';
import { gpu } from '../context.js';
import { launch, usualThreads } from '../kernels.js';
import type { DriverMemory } from '../../../memory/memory.js';
import { divisors } from '../../../support/integers.js';
import { ELEMENT_BYTES, type Precision, REALS } from '../../../memory/items.js';
import { product } from '../../../support/lists.js';
import { stageFactors } from './tables.js';

const MAX_RADIX = 16;
/** What a thread holds in registers. */
const THREAD_BYTES = 256;
/** The kernel takes this many dimensions of lines, unless there are more. */
const USUAL_DIMENSIONS = 3;

export type LineDim = Record<(typeof LINE_FIELDS)[number], number>;
export type Tables = Partial<Record<(typeof TABLES)[number], DriverMemory>>;

export interface PassSpec extends Pick<PassShape, 'precision' | 'source' | 'sink' | 'chirps' | 'untangles'> {
  n: number;
  fields: Partial<Record<(typeof PASS_FIELDS)[number], number>> &
    Record<'srcStep' | 'dstStep' | 'jStep' | 'kStep', number>;
  dims: LineDim[];
  scale: number;
  inSign: number;
  outSign: number;
  tables: Tables;
}

export interface Pass {
  /** Offsets count the items of their memories. */
  run: (dst: DriverMemory, to: number, src: DriverMemory, from: number) => void;
  description: string;
}

/** Whether a group can hold `width` lines of n points. */
export function fitsGroup(precision: Precision, n: number, width: number): boolean {
  const bytes = ELEMENT_BYTES[precision];
  return 2 * bytes * n * width <= THREAD_BYTES * usualThreads() && bytes * pitchOf(n) * width <= gpu().facts.localBytes;
}

/** The fewest factors that `fits` accepts, and of those the most even, largest first. */
export function evenFactors(n: number, fits: (factor: number) => boolean): number[] {
  const candidates = divisors(n).filter((d) => d > 1 && fits(d));
  const search = (rest: number, count: number, most: number): number[] | undefined => {
    if (rest === 1) return [];
    for (const first of candidates) {
      if (first > most || rest % first || first ** count < rest) continue;
      const others = search(rest / first, count - 1, first);
      if (others) return [first, ...others];
    }
    return undefined;
  };
  for (let count = 1; count <= Math.log2(n); count++) {
    const found = search(n, count, n);
    if (found) return found;
  }
  return [n];
}

/** Each side's threads run along whatever is tightest there, and lines are taken in the order that suits that. */
function arrange({ dims: all, fields }: PassSpec, n: number): Pick<PassShape, 'byLines'> & { dims: LineDim[] } {
  const dims = all.filter(({ count }) => count > 1);
  const inSource = (dim: LineDim): number => Math.abs(dim.from + dim.j * fields.srcStep);
  const inSink = (dim: LineDim): number => Math.abs(dim.to + dim.k * fields.dstStep);
  const byLines = {
    source: n === 1 || dims.some((dim) => inSource(dim) < fields.jStep * fields.srcStep),
    sink: n === 1 || dims.some((dim) => inSink(dim) < fields.kStep * fields.dstStep),
  };
  const strideOf = byLines.sink && !byLines.source ? inSink : inSource;
  dims.sort((a, b) => strideOf(a) - strideOf(b));
  while (dims.length < USUAL_DIMENSIONS) dims.push({ count: 1, from: 0, to: 0, j: 0, k: 0, turn: 0 });
  return { byLines, dims };
}

function groupFor(precision: Precision, n: number): Pick<PassShape, 'radices' | 'width' | 'threads' | 'split'> {
  const radices = evenFactors(n, (radix) => radix <= MAX_RADIX);
  const itemsALine = n / radices[0];
  let width = 1;
  while (2 * width * itemsALine <= usualThreads() && fitsGroup(precision, n, 2 * width)) width *= 2;
  const split = 2 * ELEMENT_BYTES[precision] * pitchOf(n) * width > gpu().facts.localBytes;
  return { radices, width, threads: Math.min(usualThreads(), width * itemsALine), split };
}

export function planPass(spec: PassSpec): Pass {
  const { precision, n, source, sink, chirps, untangles } = spec;
  const { byLines, dims } = arrange(spec, n);
  const group = groupFor(precision, n);
  const lines = product(dims.map(({ count }) => count));
  const tables: Tables = { ...spec.tables, factors: stageFactors(precision, group.radices) };
  const whole = [
    ...PASS_FIELDS.map((name) => (name === 'lines' ? lines : (spec.fields[name] ?? 0))),
    ...dims.flatMap((dim) => LINE_FIELDS.map((name) => dim[name])),
  ];
  const argument = new BigInt64Array(whole.length + ELEMENT_BYTES[precision] / 2);
  argument.set(whole.map(BigInt));
  new REALS[precision](argument.buffer, 8 * whole.length).set([spec.scale, spec.inSign, spec.outSign]);

  const run: Pass['run'] = (dst, to, src, from) => {
    const type = indexTypeFor(Math.max(dst.byteLength, src.byteLength) / ELEMENT_BYTES[precision]);
    const shape = { precision, ...group, source, sink, chirps, byLines, untangles, dimensions: dims.length, type };
    argument.set([BigInt(from), BigInt(to)], PASS_FIELDS.indexOf('from'));
    launch(
      { name: JSON.stringify(shape), threads: group.threads, text: () => passKernel(shape) },
      Math.ceil(lines / group.width),
      [dst, src, ...TABLES.map((name) => tables[name] ?? null), argument],
    );
  };
  return {
    run,
    description: `${group.radices.join('·')} on ${group.width} ${group.width > 1 ? 'lines' : 'line'} a group`,
  };
}
