// Copies patches where kernels cannot reach the arrays.
import type { Memory } from '../../memory/memory.js';
import { type Box, type Dim, forEachOffset } from '../../memory/box.js';
import { Cache } from '../../support/cache.js';
import { emitPlane, inBlock, type PatchCopy, planesOf, shapeKey, stageOf } from './copy-planes.js';
import { scratch } from './engine.js';
import { Program } from './program.js';
import { copyPlaneInScript } from './staging.js';

/** WebAssembly is worth its two extra copies only for a transpose. */
function compile(dims: readonly Dim[], itemBytes: number): PatchCopy {
  const { outer, rows, columns, transposing } = planesOf(dims, itemBytes);
  let plane: PatchCopy = (dst, dstAt, src, srcAt) =>
    copyPlaneInScript(dst, dstAt, src, srcAt, rows, columns, itemBytes);
  if (transposing && itemBytes >= 4) {
    const { block, loops, staged } = stageOf(rows, columns, itemBytes);
    const program = new Program('f64');
    const rowBytes = columns.count * itemBytes;
    const output = scratch('transpose out', rowBytes * rows.count);
    emitPlane(program, inBlock(output), inBlock(block), { ...rows, dst: rowBytes }, staged, itemBytes, false);
    plane = (dst, dstAt, src, srcAt) => {
      copyPlaneInScript(block, 0, src, srcAt, ...loops, itemBytes);
      program.run(0, 0, 0);
      copyPlaneInScript(dst, dstAt, output, 0, { ...rows, src: rowBytes }, { ...columns, src: itemBytes }, itemBytes);
    };
  }
  return (dst, dstAt, src, srcAt) =>
    forEachOffset(outer, outer.length, srcAt, dstAt, (from, to) => plane(dst, to, src, from));
}

const copies = new Cache<PatchCopy>(512);

export function copyInScript(dst: Memory, src: Memory, patch: Box, itemBytes: number): void {
  copies.get(shapeKey(patch, itemBytes), () => compile(patch.dims, itemBytes))(dst, patch.dst, src, patch.src);
}
