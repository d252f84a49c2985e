// The twiddles between the passes of a long transform, applied while the lines are still in their SIMD batch. All tables
// have O(√n) entries: point k = r·columns + c of line number i takes ω^(r·columns·i) · ω^(c·i).
import { Cache } from '../../../support/cache.js';
import type { Precision } from '../../../memory/items.js';
import { pairs, root, slots } from '../../fft/roots.js';
import { currentBackend, lanesOf } from '../current-backend.js';
import { scratch, type Block } from '../engine.js';
import { table, type Program } from '../program.js';

const rootTables = new Cache<Block[]>(32);

/** Returns what adds the calls for the SIMD batch whose first line has the run's twiddle index plus `firstIndex`. */
export function simdBatchTwiddle(
  precision: Precision,
  n: number,
  inverse: boolean,
  points: number,
  laneTurn: number,
  order: Block,
): (program: Program, simdBatch: number, firstIndex: number) => void {
  const { vectorBytes } = currentBackend();
  const bits = Math.ceil(Math.log2(n) / 2);
  const [fine, coarse] = rootTables.get(`${precision} ${n} ${inverse}`, () =>
    [1, 2 ** bits].map((step) =>
      table(
        precision,
        pairs(2 ** bits, (i) => root(i * step, n, inverse)),
      ),
    ),
  );
  const columns = Math.ceil(Math.sqrt(points));
  const rows = Math.floor(points / columns);
  const rest = points % columns;
  const sets = [
    [Math.ceil(points / columns), columns],
    [columns, 1],
  ].map(([count, step]) => ({
    count,
    step,
    laneRoots: table(
      precision,
      slots(count, lanesOf(precision), (e, lane) => root(e * step * lane * laneTurn, n, inverse)),
    ),
  }));
  return (program, simdBatch, firstIndex) => {
    const high = program.keep(scratch('roots', 4 * columns * vectorBytes));
    const low = high + 2 * columns * vectorBytes;
    sets.forEach(({ count, step, laneRoots }, i) =>
      program.call('roots', i ? low : high, count, step, firstIndex, fine, coarse, bits, 2 ** bits - 1, laneRoots),
    );
    program.call('twiddle', simdBatch, order, rows, columns, high, low);
    if (rest)
      program.call(
        'twiddle',
        simdBatch,
        order.address + 8 * rows * columns,
        1,
        rest,
        high + 2 * rows * vectorBytes,
        low,
      );
  };
}
