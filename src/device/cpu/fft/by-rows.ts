// One contiguous complex line at a time. A first step splits it into one shorter line a lane, so a single line fills
// the vectors, the SIMD batch is no larger than the line, and memory is read and written in order.
import { CLOSING_RADICES } from '../../../compiler/radices.js';
import { ELEMENT_BYTES } from '../../../support/items.js';
import { times } from '../../../support/lists.js';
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
  const { vectorBytes } = currentBackend();
  const [lanes, slotBytes] = [vectorBytes / ELEMENT_BYTES[precision], 2 * vectorBytes];
  const m = n / lanes;
  const radices = radicesOf(m, true);
  const direction = inverse ? 'Inverse' : 'Forward';
  const compile: Method['compile'] = (_lines, src) => {
    const program = new Program(precision);
    const simdBatch = program.keep(scratch('simdBatches', m * slotBytes));
    const factors = slots((m / lanes) * (lanes - 1), lanes, (slot, lane) => {
      const [re, im] = root((Math.floor(slot / (lanes - 1)) * lanes + lane) * ((slot % (lanes - 1)) + 1), n);
      return [scale * re, scale * im];
    });
    program.call(
      `open${direction}`,
      simdBatch,
      table(
        'i32',
        digitReversal(radices).map((slot) => slot * slotBytes),
      ),
      m / lanes,
      table(precision, factors),
      scale,
    );
    const last = radices[radices.length - 1];
    if (radices.length > 1 && CLOSING_RADICES.includes(last)) {
      emitButterflies(program, simdBatch, radices.slice(0, -1), last);
      program.call(
        `close${direction}${last}`,
        simdBatch,
        m / last,
        factorTable(precision, last, m / last),
        (m / last) * slotBytes,
        src.line,
      );
    } else {
      emitButterflies(program, simdBatch, radices);
      program.call(
        'scatterColumns2',
        simdBatch,
        table(
          'i32',
          times(2 * m, (cell) => (cell ^ Number(inverse)) * vectorBytes),
        ),
        m,
        1,
        0,
        slotBytes,
        0,
        0,
        1,
      );
    }
    return program;
  };
  return {
    across: batch.at(-1) ?? NO_BATCH,
    width: 1,
    compile,
    description: `${n} points by rows, radices ${[lanes, ...radices].join('·')}`,
  };
}
