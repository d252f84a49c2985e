// Compiles the copy of one patch into a program of vector kernels, and keeps it for patches of the same shape.
import { addressOf, type Memory } from '../../memory/memory.js';
import { addon } from '../../support/addon.js';
import { forEachOffset, type Box, type Dim } from '../../memory/box.js';
import { Cache } from '../../support/cache.js';
import { modulo } from '../../support/integers.js';
import { product } from '../../support/lists.js';
import { emitPlane, inBlock, planesOf, shapeKey, stageOf, type Anchor, type PatchCopy } from './copy-planes.js';
import { Program } from './program.js';

const MAX_PLANES = 64;

/** The whole patch is one program, unless it has so many planes that the program would outweigh them. */
function compile(dims: readonly Dim[], itemBytes: number, streaming: boolean, lead: number): PatchCopy {
  const { outer, rows, columns, transposing } = planesOf(dims, itemBytes);
  const program = new Program('f64');
  const looped = [] as Dim[];
  while (product(outer.map(({ count }) => count)) > MAX_PLANES) looped.push(...outer.splice(0, 1));
  const bypass = streaming && looped.every((dim) => dim.dst % 64 === 0);
  forEachOffset(outer, outer.length, 0, 0, (srcAt, dstAt) => {
    const [dst, src]: Anchor[] = [
      { mask: -1, offset: dstAt, lead: modulo(lead + dstAt, 64) },
      { mask: -1, offset: srcAt, lead: 0 },
    ];
    if (!transposing || Math.abs(columns.src) <= 4096)
      return emitPlane(program, dst, src, rows, columns, itemBytes, bypass);
    const { block, loops, staged } = stageOf(rows, columns, itemBytes);
    program.keep(block);
    emitPlane(program, inBlock(block), src, ...loops, itemBytes, false);
    emitPlane(program, dst, inBlock(block), rows, staged, itemBytes, bypass);
  });
  return (dst, dstAt, src, srcAt) =>
    forEachOffset(looped, looped.length, addressOf(src) + srcAt, addressOf(dst) + dstAt, (from, to) =>
      program.run(from, to, 0),
    );
}

function copyNarrow(dst: Memory, src: Memory, patch: Box, itemBytes: number): void {
  const { outer, rows, columns } = planesOf(patch.dims, itemBytes);
  forEachOffset(
    [...outer, rows],
    outer.length + 1,
    addressOf(src) + patch.src,
    addressOf(dst) + patch.dst,
    (from, to) => addon()?.copyNarrow(to, from, itemBytes, columns.count, columns.dst, columns.src),
  );
}

const copies = new Cache<PatchCopy>(512);
/** The boxes of a plan come again and again. */
const keys = new WeakMap<Dim[], { itemBytes: number; key: string }>();

export function copyNatively(dst: Memory, src: Memory, patch: Box, itemBytes: number, streaming = false): void {
  const [run] = patch.dims;
  // One run that may stay in the cache needs no program.
  if (!streaming && patch.dims.length === 1 && run.src === itemBytes && run.dst === itemBytes)
    return addon()?.copy(addressOf(dst) + patch.dst, addressOf(src) + patch.src, run.count * itemBytes);
  if (itemBytes < 4) return copyNarrow(dst, src, patch, itemBytes);
  const lead = streaming ? (addressOf(dst) + patch.dst) % 64 : -1;
  let known = keys.get(patch.dims);
  if (known?.itemBytes !== itemBytes) keys.set(patch.dims, (known = { itemBytes, key: shapeKey(patch, itemBytes) }));
  const copy = copies.get(streaming ? `${lead} ${known.key}` : known.key, () =>
    compile(patch.dims, itemBytes, streaming, lead),
  );
  copy(dst, patch.dst, src, patch.src);
}
