// Stretches of memory, and their addresses.
import { addon } from '../support/addon.js';
import { startsOf } from '../support/lists.js';

/** A stretch of a buffer. Any typed array is one; unlike a Uint8Array, it may be longer than 4 GiB. */
export interface Memory {
  readonly buffer: ArrayBufferLike;
  readonly byteOffset: number;
  readonly byteLength: number;
}

export type DeviceName = 'cpu' | 'gpu';

/** Memory that a device's driver keeps. Its buffer is empty, and serves only to tell one such memory from another. */
export interface DriverMemory extends Memory {
  /** The driver's name for it, or 0 once it is released. */
  handle: number;
}

/** Whether the host's code can read and write it in place. */
export const isOnHost = (memory: Memory): boolean => !('handle' in memory);

const addresses = new WeakMap<ArrayBufferLike, number>();

/** Where the memory starts, for the native back end. The caller keeps the memory alive while it uses the address. */
export function addressOf(memory: Memory): number {
  const { buffer, byteOffset } = memory;
  let address = addresses.get(buffer);
  if (address === undefined) {
    if (!isOnHost(memory)) throw new Error('The memory of a GPU has no address on the host');
    if (buffer.byteLength === 0) return byteOffset;
    addresses.set(buffer, (address = addon()?.address(new Uint8Array(buffer, 0, 1)) ?? 0));
  }
  return address + byteOffset;
}

const NO_BUFFER = new SharedArrayBuffer(0);

/** Mapped memory that only native code can reach. An empty buffer stands for address 0, on every thread. */
export const memoryAt = (address: number, byteLength: number): Memory => ({
  buffer: NO_BUFFER,
  byteOffset: address,
  byteLength,
});

export const bytesOf = (memory: Memory, offset = 0, length = memory.byteLength - offset): Uint8Array =>
  new Uint8Array(memory.buffer, memory.byteOffset + offset, length);

/** The same stretch as plain data. Posting a typed array to a thread would also work, but not above 4 GiB. */
export function stretchOf(memory: Memory): Memory {
  const { buffer, byteOffset, byteLength } = memory;
  return isOnHost(memory) ? { buffer, byteOffset, byteLength } : memory;
}

/** Pieces of memory, usually of several processes, that a sweep sees as one. Nothing else can use it. */
export interface ScatterGather extends Memory {
  /** Where each piece starts in the whole, and then where the last one ends. */
  readonly starts: Float64Array;
  readonly addresses: Float64Array;
}

export function scatterGather(pieces: readonly Memory[]): ScatterGather {
  const starts = Float64Array.from(startsOf(pieces.map(({ byteLength }) => byteLength)));
  return { ...memoryAt(0, starts[pieces.length]), starts, addresses: Float64Array.from(pieces, addressOf) };
}

export const isScatterGather = (memory: Memory): memory is ScatterGather => 'starts' in memory;

export const isShared = (memory: Memory): boolean => memory.buffer instanceof SharedArrayBuffer;

export function overlap(a: Memory, b: Memory): boolean {
  return (
    a.buffer === b.buffer && a.byteOffset < b.byteOffset + b.byteLength && b.byteOffset < a.byteOffset + a.byteLength
  );
}

/** Results larger than this would only push other data out of the cache, so they bypass it. */
export const STREAMING_BYTES = 2 ** 23;
