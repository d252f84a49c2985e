// One contiguous complex line at a time. A first step splits it into one shorter line a lane, so a single line fills
// the vectors, the SIMD batch is no larger than the line, and memory is read and written in order.
import { CLOSING_RADICES, straightRadices, unzippedPoint } from '../../../compiler/radices.js';
import { ELEMENT_BYTES } from '../../../support/items.js';
import { isSmooth } from '../../fft/lengths.js';
import { root, slots } from '../../fft/roots.js';
import type { AxisSpec } from '../../fft/spec.js';
import { currentBackend } from '../current-backend.js';
import { scratch } from '../engine.js';
import { Program, table } from '../program.js';
import { emitButterflies, factorTable } from './butterflies.js';
import { digitReversal, radicesOf } from './factors.js';
import { NO_BATCH, type Method } from './sweep.js';

export function suitsRows({ precision, line, src, dst, twiddle, scatterGather }: AxisSpec): boolean {
  const pointBytes = 2 * ELEMENT_BYTES[precision];
  const lanes = currentBackend().vectorBytes / ELEMENT_BYTES[precision];
  const contiguous = src === pointBytes && dst === pointBytes;
  return (
    line.kind === 'c2c' &&
    contiguous &&
    !twiddle &&
    !scatterGather &&
    line.n % lanes ** 2 === 0 &&
    line.n >= 64 &&
    line.n * pointBytes <= currentBackend().longestRowBytes &&
    isSmooth(line.n)
  );
}

export function byRows({ precision, line: { n, inverse }, batch, scale }: AxisSpec): Method {
  const { vectorBytes, hasFma } = currentBackend();
  const [lanes, slotBytes] = [vectorBytes / ELEMENT_BYTES[precision], 2 * vectorBytes];
  const vectors = { vectorBytes, lanes, hasFma };
  const straight = straightRadices(n, vectors);
  const [radix, ...radices] = straight ?? [lanes, ...radicesOf(n / lanes, true)];
  const m = n / radix;
  const direction = inverse ? 'Inverse' : 'Forward';
  const compile: Method['compile'] = (_lines, src) => {
    const program = new Program(precision);
    const simdBatch = program.keep(scratch('simdBatches', (n / lanes) * slotBytes));
    const factors = slots((m / lanes) * (radix - 1), lanes, (slot, lane) => {
      const point = Math.floor(slot / (radix - 1)) * lanes + unzippedPoint(vectors, lane);
      const [re, im] = root(point * ((slot % (radix - 1)) + 1), n);
      return [scale * re, scale * im];
    });
    const last = radices[radices.length - 1];
    const places = table(
      'i32',
      digitReversal(radices).map((slot) => slot * slotBytes),
    );
    const opening = [simdBatch, places, table(precision, factors)];
    const closing = radices.length > 1 && CLOSING_RADICES.includes(last) ? factorTable(precision, last, m / last) : 0;
    if (straight) {
      program.call(`row${direction}${n}`, ...opening, closing, src.line, scale);
      return program;
    }
    program.call(`open${direction}`, ...opening, m / lanes, scale);
    if (closing) {
      emitButterflies(program, simdBatch, radices.slice(0, -1), last);
      program.call(`close${direction}${last}`, simdBatch, m / last, src.line, closing);
    } else {
      emitButterflies(program, simdBatch, radices);
      program.call(`close${direction}1`, simdBatch, m, src.line);
    }
    return program;
  };
  return {
    across: batch.at(-1) ?? NO_BATCH,
    width: 1,
    compile,
    description: `${n} points by rows, radices ${[radix, ...radices].join('·')}`,
  };
}
