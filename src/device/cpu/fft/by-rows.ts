// One contiguous line at a time. A first step splits it into shorter lines, one a lane, so a single line fills the vectors,
// the SIMD batch is no larger than the line, and memory is read and written in order. Real samples are paired as complex ones.
import {
  CLOSING_RADICES,
  rowVectors,
  straightRadices,
  unzippedPoint,
  type Vectors,
} from '../../../compiler/radices.js';
import { ELEMENT_BYTES, type Precision } from '../../../memory/items.js';
import { isSmooth } from '../../fft/lengths.js';
import { root, slots } from '../../fft/roots.js';
import { ends, lineCount, type AxisSpec } from '../../fft/spec.js';
import { currentBackend, lanesOf } from '../current-backend.js';
import { scratch } from '../engine.js';
import { Program, table } from '../program.js';
import { emitButterflies, factorTable } from './butterflies.js';
import { digitReversal, radicesOf } from './factors.js';
import { NO_BATCH, type Method } from './sweep.js';
import { emitUntangle } from './untangle.js';

const complexPoints = ({ line }: AxisSpec): number => (line.kind === 'real' ? line.n / 2 : line.n);

function vectorsFor(precision: Precision, n: number): Vectors {
  const { vectorBytes, hasFma } = currentBackend();
  return rowVectors(n, { vectorBytes, hasFma, lanes: lanesOf(precision) });
}

export function suitsRows(spec: AxisSpec): boolean {
  const { precision, line, twiddle, scatterGather } = spec;
  const n = complexPoints(spec);
  const { src, dst } = ends(spec);
  // Lines that fill the widest vectors side by side are faster so than on narrower ones.
  const fillLanes = lineCount(spec) >= lanesOf(precision);
  const lanes = fillLanes ? lanesOf(precision) : vectorsFor(precision, n).lanes;
  return (
    !('type' in line) &&
    spec.src === src.pointBytes &&
    spec.dst === dst.pointBytes &&
    !twiddle &&
    !scatterGather &&
    n % lanes ** 2 === 0 &&
    n >= 64 &&
    n * 2 * ELEMENT_BYTES[precision] <= currentBackend().longestRowBytes &&
    isSmooth(n)
  );
}

/** The first splits the line. */
function radicesFor(precision: Precision, n: number): number[] {
  const vectors = vectorsFor(precision, n);
  return straightRadices(n, vectors) ?? [vectors.lanes, ...radicesOf(n / vectors.lanes, true)];
}

interface ComplexRow {
  n: number;
  inverse: boolean;
  scale: number;
  /** Whether the line has been put at the destination. */
  fromDst: boolean;
  /** From its source to the next line's. */
  aheadBytes: number;
}

function emitComplexRow(program: Program, { n, inverse, scale, fromDst, aheadBytes }: ComplexRow): void {
  const { precision } = program;
  const vectors = vectorsFor(precision, n);
  const { lanes, vectorBytes } = vectors;
  const [radix, ...radices] = radicesFor(precision, n);
  const m = n / radix;
  const last = radices[radices.length - 1];
  const direction = inverse ? 'Inverse' : 'Forward';
  const simdBatch = program.keep(scratch('simdBatches', (n / lanes) * 2 * vectorBytes));
  const factors = slots((m / lanes) * (radix - 1), lanes, (slot, lane) => {
    const point = Math.floor(slot / (radix - 1)) * lanes + unzippedPoint(vectors, lane);
    const [re, im] = root(point * ((slot % (radix - 1)) + 1), n);
    return [scale * re, scale * im];
  });
  const places = table(
    'i32',
    digitReversal(radices).map((slot) => slot * 2 * vectorBytes),
  );
  const opening = [simdBatch, places, table(precision, factors), fromDst ? -1 : 0, scale];
  const closing = radices.length > 1 && CLOSING_RADICES.includes(last) ? factorTable(precision, last, m / last) : 0;
  if (straightRadices(n, vectors)) return program.call(`row${direction}${n}`, ...opening, closing, aheadBytes);
  program.call(`open${direction}`, ...opening, m / lanes);
  if (closing) {
    emitButterflies(program, simdBatch, radices.slice(0, -1), last);
    program.call(`close${direction}${last}`, simdBatch, m / last, aheadBytes, closing);
  } else {
    emitButterflies(program, simdBatch, radices);
    program.call(`close${direction}1`, simdBatch, m, aheadBytes);
  }
}

export function byRows(spec: AxisSpec): Method {
  const { precision, line, batch, scale } = spec;
  const { inverse } = line;
  const n = complexPoints(spec);
  const isReal = line.kind === 'real';
  const compile: Method['compile'] = (_lines, src) => {
    const program = new Program(precision);
    if (isReal && inverse) emitUntangle(program, line.n, true, scale);
    emitComplexRow(program, {
      n,
      inverse,
      scale: isReal ? 1 : scale,
      fromDst: isReal && inverse,
      aheadBytes: src.line,
    });
    if (isReal && !inverse) emitUntangle(program, line.n, false, scale);
    return program;
  };
  return {
    across: batch.at(-1) ?? NO_BATCH,
    width: 1,
    compile,
    description: `${line.n} points by rows, radices ${radicesFor(precision, n).join('·')}`,
  };
}
