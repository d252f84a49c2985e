// A GPU as a device, through OpenCL.
import { type Box, itemCount, packBox, reversedBox } from '../../memory/box.js';
import { type Item, itemBytesOf } from '../../memory/items.js';
import { type DriverMemory, isOnHost, type Memory } from '../../memory/memory.js';
import { updateHostBox, updateListed } from '../cpu/update.js';
import type { Device, StagingBuffer } from '../device.js';
import { combineBox } from '../elementwise.js';
import { composeStage } from '../fft/stage.js';
import type { Update } from '../updates.js';
import { titleOf } from './choice.js';
import { adoptContext, finish, gpu, type GpuContext, kernelsDone, transferAside } from './context.js';
import { copyOnGpu, withSourceOnGpu } from './copy.js';
import { planGpuLine } from './fft/line.js';
import { multiplyAddOnGpu } from './gemm.js';
import { withListed } from './listed.js';
import { compileForGpu } from './loop-units.js';
import { allocateOnGpu, holdOn, pin, releaseHold } from './memory.js';

function add(dst: Memory, src: Memory, box: Box, item: Item): void {
  if (isOnHost(src)) return withSourceOnGpu(src, box, itemBytesOf(item), (copy, moved) => add(dst, copy, moved, item));
  combineBox(openclDevice, 'add', [dst, item], [src, item], box);
}

/** The GPU adds by itself. For other updates, the elements visit the host. */
function update(dst: Memory, src: Memory, box: Box, item: Item, how: Update): void {
  const itemBytes = itemBytesOf(item);
  if (how === 'replace') return copyOnGpu(dst, src, box, itemBytes);
  if (how === 'sum') return add(dst, src, box, item);
  const copy = new Uint8Array(itemCount(box) * itemBytes);
  const back = packBox(box, 'src', 0, itemBytes);
  copyOnGpu(copy, dst, reversedBox(back), itemBytes);
  updateHostBox(copy, src, packBox(box, 'dst', 0, itemBytes), item, how);
  copyOnGpu(dst, copy, back, itemBytes);
}

function stagingBuffer(host: Memory): StagingBuffer {
  pin(host);
  const memory = allocateOnGpu(host.byteLength);
  // It is cleared among the kernels, which the copies do not wait for.
  finish();
  return {
    packed: memory,
    download: (bytes) => kernelsDone().then(() => transferAside('down', memory, host, bytes)),
    upload: (bytes) => transferAside('up', memory, host, bytes),
    idle: kernelsDone,
  };
}

export const openclDevice: Device = {
  name: 'gpu',
  isHost: false,
  worksInUnits: false,
  commitsLazily: false,
  title: () => titleOf(gpu().facts),
  allocate: allocateOnGpu,
  copy: copyOnGpu,
  update,
  updateListed: (memory, item, how, offsets, values, old) =>
    withListed(memory as DriverMemory, offsets, itemBytesOf(item), how !== 'keep', (copy, places) =>
      updateListed(copy, item, how, places, values, old, true),
    ),
  compile: compileForGpu,
  multiplyAdd: multiplyAddOnGpu,
  planStage: (spec) => composeStage(spec, planGpuLine),
  wait: finish,
  stagingBuffer,
  lend: (memory) => ({ memory: holdOn(memory as DriverMemory), context: gpu() }),
  borrow: ({ context }) => adoptContext(context as GpuContext),
  giveBack: (memory) => releaseHold(memory as DriverMemory),
};
