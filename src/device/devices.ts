// The devices that there are, and which of them holds a memory. Nothing outside this folder imports a back end.
import { isOnHost, type DeviceName, type Memory } from '../memory/memory.js';
import { checkChoice } from '../support/checks.js';
import { cpuDevice } from './cpu/device.js';
import type { Device } from './device.js';
import { openclDevice } from './opencl/device.js';

export { backend } from './cpu/current-backend.js';
export { secondsSpentCompiling } from './library-cache.js';
export { useAtomics } from './cpu/update.js';
export { loopRenderer, loopsTakeAddresses } from './cpu/loops.js';
export { sharedSweeps } from './cpu/fft/shared-sweeps.js';
export { expectGpu, gpuTitle } from './opencl/context.js';
export { type HostPosition, visibleGpus } from './opencl/choice.js';

export const DEVICES: Record<DeviceName, Device> = { cpu: cpuDevice, gpu: openclDevice };
export const HOST = cpuDevice;

export const deviceOf = (memory: Memory): Device => (isOnHost(memory) ? cpuDevice : openclDevice);

/** Where a new array lives, if `given` does not say. */
export function chooseDevice(call: string, given?: unknown): Device {
  const what = given === undefined ? 'PANARRAY_DEVICE' : `${call}: the device`;
  return DEVICES[
    checkChoice<DeviceName>(what, (given ?? (process.env.PANARRAY_DEVICE || 'cpu')) as DeviceName, ['cpu', 'gpu'])
  ];
}
