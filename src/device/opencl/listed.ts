// Reaches listed elements of the GPU's memory.
import { listKernel } from '../../compiler/gpu/copy-kernels.js';
import type { DriverMemory, Memory } from '../../memory/memory.js';
import { transfer } from './context.js';
import { launch, usualThreads } from './kernels.js';
import { withScratch } from './memory.js';

/**
 * Brings the elements at byte `offsets` to the host, each once, and runs `work` with their offsets in that copy. With
 * `writes`, they then go back.
 */
export function withListed(
  memory: DriverMemory,
  offsets: Float64Array,
  itemBytes: number,
  writes: boolean,
  work: (copy: Memory, offsets: Float64Array) => void,
): void {
  const places = new Map<number, number>();
  const inCopy = offsets.map((offset) => {
    if (!places.has(offset)) places.set(offset, places.size * itemBytes);
    return places.get(offset) as number;
  });
  const distinct = Float64Array.from(places.keys());
  const copy = new Uint8Array(places.size * itemBytes);
  const threads = usualThreads();
  const kernel = { name: 'listed', threads, text: () => listKernel(threads) };
  withScratch(distinct.byteLength, (list) =>
    withScratch(copy.length, (values) => {
      const run = (back: number): void =>
        launch(kernel, Math.ceil(copy.length / threads), [memory, list, values, places.size, itemBytes, back]);
      transfer('up', list, 0, distinct);
      run(0);
      transfer('down', values, 0, copy);
      work(copy, inCopy);
      if (!writes) return;
      transfer('up', values, 0, copy);
      run(1);
    }),
  );
}
