// The processor as a device.
import { allocate } from '../../memory/allocator.js';
import { stretchOf } from '../../memory/memory.js';
import { returnPages } from '../../memory/segment.js';
import type { Device } from '../device.js';
import { copyBox } from './copy.js';
import { backend } from './current-backend.js';
import { planHostStage } from './fft/stage.js';
import { multiplyAddOnHost } from './gemm.js';
import { compileLoop } from './loops.js';
import { updateHostBox, updateListed } from './update.js';

const atOnce = (): Promise<void> => Promise.resolve();

export const cpuDevice: Device = {
  name: 'cpu',
  isHost: true,
  worksInUnits: true,
  commitsLazily: true,
  title: () => `${backend()} kernels`,
  allocate,
  copy: copyBox,
  update: updateHostBox,
  updateListed,
  compile: compileLoop,
  multiplyAdd: multiplyAddOnHost,
  planStage: planHostStage,
  wait: () => {},
  stagingBuffer: (packed) => ({ packed, download: atOnce, upload: atOnce, idle: atOnce }),
  lend: (memory) => ({ memory: stretchOf(memory) }),
  borrow: () => {},
  giveBack: (memory, discard) => void (discard && returnPages(memory)),
};
