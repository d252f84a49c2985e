// Has the driver compile kernels, keeps them in the user's cache folder, and starts them.
import { LRUCache } from 'lru-cache';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { OPENCL_PRELUDE } from '../../compiler/gpu/dialect.js';
import type { DriverMemory } from '../../memory/memory.js';
import { writeAtomically } from '../../support/atomic-file.js';
import { DeviceError } from '../../support/errors.js';
import { privateFolder, removeOldest } from '../code-cache.js';
import { gpu, command, handleOf } from './context.js';
import { titleOf } from './choice.js';
import { call, create, listOf, pointerTo, queryNumber, queryText, statusOf } from './driver.js';

const BINARY_SIZES = 0x1165;
const BINARIES = 0x1166;
const BUILD_LOG = 0x1183;
const DIGEST_BYTES = 32;
const BUILD_ATTEMPTS = 4;
const MAX_KERNELS = 1024;

const cText = (text: string): Buffer => Buffer.from(`${text}\0`);
const sha256 = (data: string | Uint8Array): Buffer => createHash('sha256').update(data).digest();

function isBuilt(program: number): boolean {
  const { device, roundsSingles } = gpu().facts;
  const options = cText(`-w${roundsSingles ? ' -cl-fp32-correctly-rounded-divide-sqrt' : ''}`);
  return statusOf('clBuildProgram', program, 1, listOf(device), options, 0, 0) === 0;
}

function fromSource(source: string, attempt = 1): number {
  const { context, facts } = gpu();
  const program = create('clCreateProgramWithSource', context, 1, pointerTo(cText(source)), 0);
  if (isBuilt(program)) return program;
  const log = queryText('clGetProgramBuildInfo', program, facts.device, BUILD_LOG);
  // PoCL can fail with no complaint about the text while another process puts the same kernel in its cache.
  if (attempt < BUILD_ATTEMPTS && !log.includes('error')) return fromSource(source, attempt + 1);
  throw new DeviceError(`The driver of ${titleOf(facts)} cannot compile a kernel: ${log.slice(0, 2000)}`);
}

/** A file is a digest and then the driver's code. Drivers do not check what they load. */
function fromFile(path: string): number | undefined {
  const { context, facts } = gpu();
  try {
    const content = readFileSync(path);
    const code = content.subarray(DIGEST_BYTES);
    if (!sha256(code).equals(content.subarray(0, DIGEST_BYTES))) return undefined;
    const lists = [listOf(facts.device), listOf(code.length), pointerTo(code)];
    const program = create('clCreateProgramWithBinary', context, 1, ...lists, 0);
    return isBuilt(program) ? program : undefined;
  } catch {
    return undefined;
  }
}

function store(program: number, folder: string, name: string): void {
  try {
    const code = Buffer.alloc(queryNumber('clGetProgramInfo', program, BINARY_SIZES));
    call('clGetProgramInfo', program, BINARIES, 8, pointerTo(code), 0);
    writeAtomically(join(folder, name), Buffer.concat([sha256(code), code]));
    removeOldest(folder);
  } catch {
    // The folder may be full or read-only. The kernel is then compiled again next time.
  }
}

function compile(text: string): number {
  const source = OPENCL_PRELUDE + text;
  const { facts } = gpu();
  // Drivers for processors keep a cache of their own, and would compile everything twice for ours.
  const folder = facts.isProcessor && !process.env.PANARRAY_GPU_CACHE ? undefined : privateFolder('gpu');
  const name = sha256(JSON.stringify([titleOf(facts), source])).toString('hex', 0, 20);
  let program = folder ? fromFile(join(folder, name)) : undefined;
  if (program === undefined) {
    program = fromSource(source);
    if (folder) store(program, folder, name);
  }
  const kernel = create('clCreateKernel', program, cText('run'));
  call('clReleaseProgram', program);
  return kernel;
}

/** Each thread has its own, since a kernel holds its arguments. */
const kernels = new LRUCache<string, number>({
  max: MAX_KERNELS,
  dispose: (kernel) => call('clReleaseKernel', kernel),
});

export interface Kernel {
  /** Equal only for equal text. */
  name: string;
  threads: number;
  text: () => string;
}

function compileProgram({ name, text }: Kernel): number {
  if (!kernels.has(name)) kernels.set(name, compile(text()));
  return kernels.get(name) as number;
}

/** A number is an i64, a typed array is passed by value, and null is a buffer that goes unused. */
export type Argument = number | DriverMemory | null | Float64Array | Float32Array | Int32Array | BigInt64Array;

const word = listOf(0);
const allThreads = listOf(0);
const groupThreads = listOf(0);

export function launch(kernel: Kernel, groups: number, args: Argument[]): void {
  if (groups === 0) return;
  const handle = compileProgram(kernel);
  args.forEach((arg, position) => {
    const value = ArrayBuffer.isView(arg) ? arg : word;
    if (!ArrayBuffer.isView(arg)) word[0] = BigInt(typeof arg === 'number' ? arg : arg ? handleOf(arg) : 0);
    call('clSetKernelArg', handle, position, value.byteLength, value);
  });
  allThreads[0] = BigInt(groups * kernel.threads);
  groupThreads[0] = BigInt(kernel.threads);
  command('clEnqueueNDRangeKernel', gpu().queues.kernels, handle, 1, 0, allThreads, groupThreads, 0, 0, 0);
}

/** The threads of a work-group, where a kernel has no wish of its own: a power of two. */
export const usualThreads = (): number => 2 ** Math.floor(Math.log2(Math.min(256, gpu().facts.threads)));

/** Enough work-groups to fill the GPU, for kernels whose threads go on until the work is done. */
export const fillingGroups = (): number => 16 * gpu().facts.units;
