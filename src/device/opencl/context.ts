// This rank's GPU. All kernels go through one queue, in order, whichever thread starts them.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { addressOf, type DriverMemory, type Memory } from '../../memory/memory.js';
import { DeviceError, FreedError } from '../../support/errors.js';
import { type GpuFacts, chooseGpu, type HostPosition, titleOf } from './choice.js';
import { call, create, DriverError, listOf, queryNumber } from './driver.js';

/** What another thread needs to use the same GPU. */
export interface GpuContext {
  facts: GpuFacts;
  /** How many ranks use it. */
  sharers: number;
  context: number;
  /** The two for copies let an exchange's pieces travel while kernels run. */
  queues: Record<'kernels' | 'down' | 'up', number>;
}

const EVENT_STATUS = 0x11d3;

let seat: HostPosition = { index: 0, visible: [[]] };
let access: GpuContext | undefined;
let onLost: ((error: DeviceError) => void) | undefined;

/** Says where this rank sits, and what ends the job. It does not touch the driver. */
export function expectGpu(own: HostPosition, lost: (error: DeviceError) => void): void {
  seat = own;
  onLost = lost;
}

export function adoptContext(given: GpuContext): void {
  access ??= given;
}

/** The GPU that this rank would use. */
export const gpuTitle = (): string => titleOf(chooseGpu(seat).facts);

function open(): GpuContext {
  const { facts, sharers } = chooseGpu(seat);
  if (facts.isProcessor && !process.env.PANARRAY_GPU && seat.index === 0)
    console.error(`panarray: no GPU was found, so device 'gpu' is ${titleOf(facts)}. PANARRAY_GPU=0 silences this.`);
  const context = create('clCreateContext', 0, 1, listOf(facts.device), 0, 0);
  const queue = (): number => create('clCreateCommandQueue', context, facts.device, 0);
  return { facts, sharers, context, queues: { kernels: queue(), down: queue(), up: queue() } };
}

/** The first call loads the driver, and throws if there is no GPU to use. */
export const gpu = (): GpuContext => (access ??= open());

/** After any failure of a queue, nothing on the GPU can be trusted. */
export function lost(cause: unknown): never {
  if (!(cause instanceof DriverError)) throw cause;
  const error = new DeviceError(`The GPU is lost: ${titleOf(gpu().facts)}. ${cause.message} See the system's log.`);
  onLost?.(error);
  throw error;
}

export function command(...request: Parameters<typeof call>): void {
  try {
    call(...request);
  } catch (error) {
    lost(error);
  }
}

export function handleOf({ handle }: DriverMemory): number {
  if (!handle) throw new FreedError('Memory of the GPU was used after it was freed.');
  return handle;
}

/** Returns once all kernels have run. */
export const finish = (): void => command('clFinish', gpu().queues.kernels);

/** Copies all of `host` to the GPU, or from it, after the kernels so far. It returns when the copy is done. */
export function transfer(direction: 'up' | 'down', memory: DriverMemory, offset: number, host: Memory): void {
  if (host.byteLength === 0) return;
  const name = direction === 'up' ? 'clEnqueueWriteBuffer' : 'clEnqueueReadBuffer';
  command(name, gpu().queues.kernels, handleOf(memory), 1, offset, host.byteLength, host, 0, 0, 0);
}

/** Resolves when the command that `enqueue` adds to the queue is done. The event loop turns meanwhile. */
async function completion(queue: number, enqueue: (event: BigInt64Array) => void): Promise<void> {
  const made = listOf(0);
  enqueue(made);
  command('clFlush', queue);
  const event = Number(made[0]);
  try {
    for (let status; (status = queryNumber('clGetEventInfo', event, EVENT_STATUS) | 0) !== 0; await nextTurn())
      if (status < 0) throw new DriverError('a command', status);
  } catch (error) {
    lost(error);
  }
  command('clReleaseEvent', event);
}

/** Resolves once the kernels so far have run. */
export function kernelsDone(): Promise<void> {
  const { kernels } = gpu().queues;
  return completion(kernels, (event) => command('clEnqueueMarkerWithWaitList', kernels, 0, 0, event));
}

/** Copies the first `bytes` of a memory beside the kernels, none of which may use it meanwhile. */
export function transferAside(
  direction: 'up' | 'down',
  memory: DriverMemory,
  host: Memory,
  bytes: number,
): Promise<void> {
  const queue = gpu().queues[direction];
  const name = direction === 'up' ? 'clEnqueueWriteBuffer' : 'clEnqueueReadBuffer';
  return completion(queue, (event) =>
    command(name, queue, handleOf(memory), 0, 0, bytes, addressOf(host), 0, 0, event),
  );
}
