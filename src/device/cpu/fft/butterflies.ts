// The passes of an in-place decimation-in-time transform on a SIMD batch.
import { Cache } from '../../../support/cache.js';
import type { Precision } from '../../../memory/items.js';
import { product } from '../../../support/lists.js';
import { fmaRadix8Factors, plainFactors } from '../../fft/roots.js';
import { currentBackend } from '../current-backend.js';
import type { Block } from '../engine.js';
import { table, type Program } from '../program.js';
import type { Lookahead } from './lookahead.js';

/** Early passes finish one block of this size before they start the next, so they run in the level-1 cache. */
const INNER_BYTES = 2 ** 14;
const tables = new Cache<Block>(256);

export const factorTable = (precision: Precision, radix: number, span: number): Block =>
  tables.get(`${precision} ${radix} ${span}`, () =>
    table(precision, radix === 8 && currentBackend().hasFma ? fmaRadix8Factors(span) : plainFactors(radix, span)),
  );

/** Adds the calls that transform `blocks` neighbouring runs of slots, each in digit-reversed order, at `simdBatch`. */
export function emitButterflies(
  program: Program,
  simdBatch: number,
  radices: readonly number[],
  blocks = 1,
  lookahead?: Lookahead,
): void {
  const radix = radices.at(-1);
  if (!radix) return;
  const slotBytes = 2 * currentBackend().vectorBytes;
  const bytes = product(radices) * slotBytes;
  const call = (kernel: string, butterflies: number, ...args: (number | Block)[]): void => {
    const ahead = lookahead?.share(radix, butterflies);
    program.call(`${kernel}${radix}${ahead ? 'Fetching' : ''}`, ...args, ...(ahead ?? []));
  };
  if (radices.length === 1) return call('leaf', blocks, simdBatch, blocks);
  const together = Math.max(1, Math.floor(INNER_BYTES / bytes));
  const span = product(radices) / radix;
  for (let block = 0; block < blocks; block += together) {
    const start = simdBatch + block * bytes;
    const count = Math.min(together, blocks - block);
    emitButterflies(program, start, radices.slice(0, -1), count * radix, lookahead);
    call('pass', count * span, start, count, span, factorTable(program.precision, radix, span), span * slotBytes);
  }
}
