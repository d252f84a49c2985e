// Calls into OpenCL 1.2. The driver is loaded by the first one. Handles are addresses, which doubles hold exactly.
import { addressOf, type Memory } from '../../memory/memory.js';
import { addon } from '../../support/addon.js';
import { DeviceError } from '../../support/errors.js';
import { callNow } from '../../support/system-library.js';

const LIBRARY =
  process.env.PANARRAY_OPENCL ||
  (process.platform === 'darwin' ? '/System/Library/Frameworks/OpenCL.framework/OpenCL' : 'libOpenCL.so.1');
const INSTEAD = "or use device 'cpu'";

/** The names of the statuses that a correct program can meet. */
const STATUSES: Record<number, string> = {
  [-2]: 'CL_DEVICE_NOT_AVAILABLE',
  [-3]: 'CL_COMPILER_NOT_AVAILABLE',
  [-4]: 'CL_MEM_OBJECT_ALLOCATION_FAILURE',
  [-5]: 'CL_OUT_OF_RESOURCES',
  [-6]: 'CL_OUT_OF_HOST_MEMORY',
  [-11]: 'CL_BUILD_PROGRAM_FAILURE',
  [-36]: 'CL_INVALID_COMMAND_QUEUE',
  [-61]: 'CL_INVALID_BUFFER_SIZE',
};

export class DriverError extends DeviceError {
  constructor(
    call: string,
    readonly status: number,
  ) {
    super(`The GPU's driver failed in ${call} with ${STATUSES[status] ?? `status ${status}`}.`);
    this.name = DeviceError.name;
  }

  get isOutOfMemory(): boolean {
    return [-4, -6, -61].includes(this.status);
  }
}

/** Memory is passed as a pointer to it. */
type Argument = number | Memory;

const functions = new Map<string, number>();
const status = new Int32Array(1);

function invoke(name: string, args: Argument[], givesPointer: boolean): number {
  const native = addon();
  if (!native)
    throw new DeviceError(
      `A GPU needs panarray's addon, which is not loaded. Install with a C compiler and unset PANARRAY_BACKEND, ${INSTEAD}.`,
    );
  if (!functions.has(name)) functions.set(name, native.findFunction(native.loadLibrary(LIBRARY), name));
  const address = functions.get(name);
  if (!address)
    throw new DeviceError(
      `There is no OpenCL driver: ${LIBRARY} cannot be loaded. Install the GPU's driver and an OpenCL loader (Debian: ocl-icd-libopencl1), ${INSTEAD}.`,
    );
  return callNow(
    address,
    args.map((arg) => (typeof arg === 'number' ? arg : addressOf(arg))),
    givesPointer,
  );
}

/** A function that returns its status. */
export const statusOf = (name: string, ...args: Argument[]): number => invoke(name, args, false);

export function call(name: string, ...args: Argument[]): void {
  const result = invoke(name, args, false);
  if (result !== 0) throw new DriverError(name, result);
}

/** A function that returns a handle, and leaves its status in a last argument. */
export function create(name: string, ...args: Argument[]): number {
  const handle = invoke(name, [...args, status], true);
  if (status[0] !== 0) throw new DriverError(name, status[0]);
  return handle;
}

/** Handles or sizes, as C has them. */
export const listOf = (...values: number[]): BigInt64Array => BigInt64Array.from(values, BigInt);

/** A list of one pointer. It keeps the memory alive. */
export const pointerTo = (memory: Memory): BigInt64Array => Object.assign(listOf(addressOf(memory)), { memory });

/** The answer of one of the functions named clGet…Info. */
export function query(name: string, ...subject: number[]): Buffer {
  const size = listOf(0);
  call(name, ...subject, 0, 0, size);
  const answer = Buffer.alloc(Number(size[0]) + 8);
  call(name, ...subject, Number(size[0]), answer, 0);
  return answer;
}

export const queryNumber = (...question: Parameters<typeof query>): number =>
  Number(query(...question).readBigUInt64LE());
export const queryText = (...question: Parameters<typeof query>): string =>
  query(...question)
    .toString()
    .replace(/\0.*/s, '')
    .trim();

/** What one of the functions named clGet…IDs lists. They fail where there is nothing to list. */
export function listHandles(name: string, ...subject: number[]): number[] {
  const handles = new BigInt64Array(256);
  const count = new Int32Array(1);
  const found = statusOf(name, ...subject, handles.length, handles, count) === 0;
  return found ? Array.from(handles.subarray(0, count[0]), Number) : [];
}
