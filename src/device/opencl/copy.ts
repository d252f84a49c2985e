// Copies boxes within the GPU, and between it and the host.
import { copyKernel, transposeKernel } from '../../compiler/gpu/copy-kernels.js';
import { bytesOf, isOnHost, type DriverMemory, type Memory } from '../../memory/memory.js';
import {
  extent,
  itemCount,
  packBox,
  patching,
  simplifyDims,
  tightest,
  type Box,
  type Dim,
  type Side,
} from '../../memory/box.js';
import { wordBytesIn } from '../../memory/items.js';
import { product } from '../../support/lists.js';
import { currentBackend } from '../cpu/current-backend.js';
import { transfer } from './context.js';
import { fillingGroups, launch, usualThreads } from './kernels.js';
import { withScratch } from './memory.js';
import { encodeWalk, type Walk } from './walks.js';

const WORD_TYPES: Record<number, string> = { 16: 'uint4', 8: 'u64', 4: 'u32', 2: 'u16', 1: 'u8' };
/** What passes between the host and the GPU at once, unless it is contiguous on both. */
const STAGED_BYTES = 2 ** 24;
/** A transpose with a shorter side gains nothing from squares. */
const SHORTEST_SIDE = 8;

/** The box in the widest words that it is made of. */
function inWords({ src, dst, dims }: Box, itemBytes: number): { wordBytes: number; dims: Dim[] } {
  const least = wordBytesIn(itemBytes);
  const all = simplifyDims([...dims, { count: itemBytes / least, src: least, dst: least }], 'dst');
  const run = all.findIndex((dim) => dim.src === least && dim.dst === least);
  const runBytes = run < 0 ? least : least * all.splice(run, 1)[0].count;
  const sizes = [runBytes, src, dst, ...all.flatMap((dim) => [dim.src, dim.dst])];
  const wordBytes = [16, 8, 4].find((bytes) => sizes.every((size) => size % bytes === 0)) ?? least;
  const inner = runBytes > wordBytes ? [{ count: runBytes / wordBytes, src: wordBytes, dst: wordBytes }] : [];
  return { wordBytes, dims: [...all, ...inner] };
}

const walkOf = ({ src, dst }: Box, dims: readonly Dim[], wordBytes: number): Walk => ({
  offsets: [dst / wordBytes, src / wordBytes],
  dims: dims.map((dim) => ({ count: dim.count, strides: [dim.dst / wordBytes, dim.src / wordBytes] })),
});

function transposeWithin(dst: Memory, src: Memory, box: Box, dims: Dim[], wordBytes: number): void {
  const side = wordBytes === 16 ? 16 : 32;
  const across = dims[tightest(dims, 'src')];
  const down = dims[dims.length - 1];
  const squares = [across, down].map((dim) => ({
    count: Math.ceil(dim.count / side),
    src: side * dim.src,
    dst: side * dim.dst,
  }));
  const all = [...squares, ...dims.filter((dim) => dim !== across && dim !== down)];
  const { fields, dimensions, type } = encodeWalk(walkOf(box, all, wordBytes));
  const threads = usualThreads();
  launch(
    {
      name: `transpose ${wordBytes} ${dimensions} ${type}`,
      threads,
      text: () => transposeKernel(WORD_TYPES[wordBytes], side, dimensions, type, threads),
    },
    product(all.map(({ count }) => count)),
    [dst as DriverMemory, src as DriverMemory, fields, across.count, down.count],
  );
}

function copyWithin(dst: Memory, src: Memory, box: Box, itemBytes: number): void {
  const { wordBytes, dims } = inWords(box, itemBytes);
  const across = dims.at(tightest(dims, 'src'));
  const down = dims.at(-1);
  if (across?.src && down && across !== down && Math.min(across.count, down.count) >= SHORTEST_SIDE)
    return transposeWithin(dst, src, box, dims, wordBytes);
  const { fields, dimensions, type } = encodeWalk(walkOf(box, dims.toReversed(), wordBytes));
  const count = itemCount({ dims });
  const threads = usualThreads();
  launch(
    {
      name: `copy ${wordBytes} ${dimensions} ${type}`,
      threads,
      text: () => copyKernel(WORD_TYPES[wordBytes], dimensions, type, threads),
    },
    Math.min(fillingGroups(), Math.ceil(count / threads)),
    [dst as DriverMemory, src as DriverMemory, fields, count],
  );
}

const isPacked = (box: Box, side: Side, itemBytes: number): boolean =>
  packBox(box, side, 0, itemBytes).dims.every((dim, i) => dim[side] === box.dims[i][side]);

/** Runs `use` with a copy on the GPU of what the box reads from the host. */
export function withSourceOnGpu(
  src: Memory,
  box: Box,
  itemBytes: number,
  use: (src: DriverMemory, box: Box) => void,
): void {
  const [low, high] = extent(box, 'src', itemBytes);
  const bytes = itemCount(box) * itemBytes;
  const isDense = high - low <= bytes;
  const host = isDense ? bytesOf(src, low, high - low) : new Uint8Array(bytes);
  if (!isDense) currentBackend().copy(host, src, packBox(box, 'dst', 0, itemBytes), itemBytes);
  withScratch(host.length, (scratch) => {
    transfer('up', scratch, 0, host);
    use(scratch, isDense ? { ...box, src: box.src - low } : packBox(box, 'src', 0, itemBytes));
  });
}

function download(dst: Memory, src: DriverMemory, box: Box, itemBytes: number): void {
  const bytes = itemCount(box) * itemBytes;
  const direct = isPacked(box, 'dst', itemBytes);
  const host = direct ? bytesOf(dst, box.dst, bytes) : new Uint8Array(bytes);
  withScratch(bytes, (scratch) => {
    copyWithin(scratch, src, packBox(box, 'dst', 0, itemBytes), itemBytes);
    transfer('down', scratch, 0, host);
  });
  if (!direct) currentBackend().copy(dst, host, packBox(box, 'src', 0, itemBytes), itemBytes);
}

/** One side at least is on the GPU. The two must not overlap. */
export function copyOnGpu(dst: Memory, src: Memory, given: Box, itemBytes: number): void {
  if (itemCount(given) === 0) return;
  if (!isOnHost(dst) && !isOnHost(src)) return copyWithin(dst, src, given, itemBytes);
  const box = { ...given, dims: simplifyDims(given.dims, !isOnHost(dst) ? 'src' : 'dst') };
  const repeats = box.dims.every((dim) => dim.src === 0);
  const { count, patch } = patching(box, repeats ? Infinity : STAGED_BYTES / itemBytes);
  for (let i = 0; i < count; i++) {
    const part = patch(i);
    const bytes = itemCount(part) * itemBytes;
    if (isPacked(part, 'src', itemBytes) && isPacked(part, 'dst', itemBytes)) {
      if (!isOnHost(dst)) transfer('up', dst as DriverMemory, part.dst, bytesOf(src, part.src, bytes));
      else transfer('down', src as DriverMemory, part.src, bytesOf(dst, part.dst, bytes));
    } else if (!isOnHost(dst))
      withSourceOnGpu(src, part, itemBytes, (copy, moved) => copyWithin(dst, copy, moved, itemBytes));
    else download(dst, src as DriverMemory, part, itemBytes);
  }
}
