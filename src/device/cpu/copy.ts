// Copies boxes within one process, cut into patches that the compute threads share.
import { isShared, STREAMING_BYTES, stretchOf, type Memory } from '../../memory/memory.js';
import { itemCount, patching, type Box } from '../../memory/box.js';
import { levelTwoBytes } from '../../support/machine.js';
import { claimBytes, parallel, worthThreads, type Task } from '../threads.js';
import { currentBackend } from './current-backend.js';

/** A patch and its copy fit in the level-2 cache together. */
const usualPatchBytes = (): number => 2 ** Math.floor(Math.log2(levelTwoBytes() / 4));

interface CopyParams {
  dst: Memory;
  src: Memory;
  box: Box;
  itemBytes: number;
  streaming: boolean;
  patchItems: number;
}

export const copyTask: Task<CopyParams> = {
  module: 'src/device/cpu/copy.js',
  name: 'copyTask',
  prepare({ dst, src, box, itemBytes, streaming, patchItems }) {
    const { patch } = patching(box, patchItems);
    return (unit) => currentBackend().copy(dst, src, patch(unit), itemBytes, streaming);
  },
};

/** Copies a box of any size, patch by patch, on all compute threads. The two sides must not overlap. */
export function copyBox(
  dst: Memory,
  src: Memory,
  box: Box,
  itemBytes: number,
  streaming = itemCount(box) * itemBytes >= STREAMING_BYTES,
): void {
  const bytes = itemCount(box) * itemBytes;
  if (bytes === 0) return;
  const isOneRun = box.dims.length === 1 && box.dims[0].src === itemBytes && box.dims[0].dst === itemBytes;
  if (bytes <= usualPatchBytes() || (isOneRun && !streaming && !worthThreads(bytes)))
    return currentBackend().copy(dst, src, box, itemBytes, streaming);
  const patchItems = claimBytes(bytes, usualPatchBytes()) / itemBytes;
  const params = { dst: stretchOf(dst), src: stretchOf(src), box, itemBytes, streaming, patchItems };
  parallel(copyTask, params, patching(box, patchItems).count, worthThreads(bytes) && isShared(dst) && isShared(src));
}
