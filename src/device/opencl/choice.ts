// Finds the OpenCL devices of this host, and the one that a rank takes.
import { DeviceError } from '../../support/errors.js';
import { show } from '../../support/format.js';
import { listHandles, query, queryNumber, queryText } from './driver.js';

export interface GpuFacts {
  device: number;
  name: string;
  /** With the driver's version. Compiled code is kept under it. */
  driver: string;
  /** Whether it is the host's processor, behind a driver such as PoCL. */
  isProcessor: boolean;
  /** Whether it works in the host's memory. */
  isIntegrated: boolean;
  /** Its UUID, if the driver tells it. */
  identity: string;
  hasDoubles: boolean;
  roundsSingles: boolean;
  bytes: number;

  localBytes: number;
  /** The most threads that a work-group can have. */
  threads: number;
  units: number;
}

/** This rank's place among the ranks of its host. */
export interface HostPosition {
  index: number;
  /** For each of those ranks, the `identities` of the GPUs that it may take. A rank that has not said sees what this one does. */
  visible: string[][];
}

const DEVICE_KEYS = {
  type: 0x1000,
  units: 0x1002,
  threads: 0x1004,
  sharesHostMemory: 0x1035,
  uuid: 0x106a,
  singles: 0x101b,
  bytes: 0x101f,
  localBytes: 0x1023,
  name: 0x102b,
  driver: 0x102d,
  extensions: 0x1030,
};
const PLATFORM_NAME = 0x902;
const ALL_TYPES = 0xffffffff;
const GPU_TYPES = 0b1100;
const ROUNDS_DIVISION = 0x80;

function factsOf(platform: number, device: number): GpuFacts {
  const number = (key: keyof typeof DEVICE_KEYS): number => queryNumber('clGetDeviceInfo', device, DEVICE_KEYS[key]);
  const text = (key: keyof typeof DEVICE_KEYS): string => queryText('clGetDeviceInfo', device, DEVICE_KEYS[key]);
  return {
    device,
    name: text('name'),
    driver: `${queryText('clGetPlatformInfo', platform, PLATFORM_NAME)} ${text('driver')}`,
    isProcessor: (number('type') & ~(GPU_TYPES | 1)) !== 0,
    hasDoubles: ['cl_khr_fp64', 'cl_khr_int64_base_atomics'].every((one) => text('extensions').includes(one)),
    roundsSingles: (number('singles') & ROUNDS_DIVISION) !== 0,
    bytes: number('bytes'),
    isIntegrated: number('sharesHostMemory') !== 0,
    identity: text('extensions').includes('cl_khr_device_uuid')
      ? query('clGetDeviceInfo', device, DEVICE_KEYS.uuid).toString('hex', 0, 16)
      : '',
    localBytes: number('localBytes'),
    threads: number('threads'),
    units: number('units'),
  };
}

/** How a device is named in reports. A processor is never passed off as a GPU. */
export const titleOf = ({ name, driver, isProcessor }: GpuFacts): string =>
  `${name} (${driver}${isProcessor ? '; a processor, not a GPU' : ''})`;

/** Those that PANARRAY_GPU names, or else the best kind that can be used: discrete, integrated, or a processor. */
function candidatesAmong(all: GpuFacts[]): GpuFacts[] {
  const wanted = process.env.PANARRAY_GPU?.trim();
  if (!wanted) {
    const rankOf = ({ hasDoubles, isProcessor, isIntegrated }: GpuFacts): number =>
      isProcessor ? 4 : hasDoubles ? Number(isIntegrated) : 2;
    return all.filter((one) => rankOf(one) === Math.min(...all.map(rankOf)));
  }
  const named = /^\d+(\s*,\s*\d+)*$/.test(wanted)
    ? wanted.split(',').map((number): GpuFacts | undefined => all[Number(number)])
    : all.filter((one) => titleOf(one).toLowerCase().includes(wanted.toLowerCase()));
  if (named.length && named.every((one) => one !== undefined)) return named;
  throw new DeviceError(
    `PANARRAY_GPU is ${show(wanted)}, but there is no such GPU. Give numbers, or part of a name: ${all.map((one, number) => `${number} is ${titleOf(one)}`).join('; ')}.`,
  );
}

function usableGpus(): GpuFacts[] {
  const all = listHandles('clGetPlatformIDs').flatMap((platform) =>
    listHandles('clGetDeviceIDs', platform, ALL_TYPES).map((device) => factsOf(platform, device)),
  );
  if (all.length === 0)
    throw new DeviceError(
      "OpenCL finds no device. Install the GPU's driver, whose .icd file belongs in /etc/OpenCL/vendors, or use device 'cpu'.",
    );
  const candidates = candidatesAmong(all);
  const usable = candidates.filter(({ hasDoubles }) => hasDoubles);
  if (usable.length === 0)
    throw new DeviceError(
      `${titleOf(candidates[0])} has no double precision or no 64-bit atomics. Choose another GPU with PANARRAY_GPU, or use device 'cpu'.`,
    );
  return usable;
}

/** Where a driver tells no UUID, a GPU is known by its place among them. */
const identitiesOf = (gpus: GpuFacts[]): string[] => gpus.map(({ identity }, place) => identity || String(place));

/** Launchers set these to give each rank GPUs of its own. */
const MAX_VISIBLE = 256;
const VISIBILITY = [
  'CUDA_VISIBLE_DEVICES',
  'ROCR_VISIBLE_DEVICES',
  'GPU_DEVICE_ORDINAL',
  'ZE_AFFINITY_MASK',
  'NVIDIA_VISIBLE_DEVICES',
  'PANARRAY_GPU',
];

/**
 * What a rank tells the others when it joins, where ranks may see different GPUs. Only a job on GPUs asks the driver. In any
 * other, which may never use one, the entries of the variable stand for them.
 */
export function visibleGpus(): string[] {
  const listed = VISIBILITY.map((name) => process.env[name]).find(Boolean);
  if (!listed) return [];
  if (process.env.PANARRAY_DEVICE !== 'gpu') return listed.split(',', MAX_VISIBLE);
  try {
    return identitiesOf(usableGpus());
  } catch (error) {
    // A rank that goes on to use a GPU gets the error then.
    if (error instanceof DeviceError) return [];
    throw error;
  }
}

/** How many of the host's ranks take the same GPU as this one, which sees `own`. */
export function sharersOf({ index, visible }: HostPosition, own: string[]): number {
  const taken = visible.map((seen, rank) => (seen.length ? seen[rank % seen.length] : own[rank % own.length]));
  return taken.filter((identity) => identity === taken[index]).length;
}

/** The ranks of a host take the GPUs that they see in turn. */
export function chooseGpu(seat: HostPosition): { facts: GpuFacts; sharers: number } {
  const usable = usableGpus();
  return { facts: usable[seat.index % usable.length], sharers: sharersOf(seat, identitiesOf(usable)) };
}
