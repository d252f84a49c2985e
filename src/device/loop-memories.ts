// The memories that a loop's tiles name by number: arrays, which it is lent, and buffers, which the host reads and writes.
import type { Memory } from '../memory/memory.js';
import type { Segment } from '../memory/segment.js';
import { runOfBytes } from '../memory/box.js';
import { roundUp } from '../support/integers.js';
import { ELEMENT_BYTES, VIEWS, type Element, type Numbers } from '../memory/items.js';
import type { LoopDevice } from './device.js';

export interface LoopMemory {
  memory: Memory;
  element: Element;
  /** Set if each series of units has a copy of its own, this far after the last one's. */
  copyBytes?: number;
}

export const NO_MEMORY: Memory = { buffer: new SharedArrayBuffer(0), byteOffset: 0, byteLength: 0 };

export class LoopMemories {
  readonly list: LoopMemory[];
  private readonly segments: (Segment | undefined)[] = [];
  /** Of a device's own memory these are the host's copies, made when they are first asked for. */
  private readonly views: (Numbers | undefined)[] = [];
  private readonly lengths: number[] = [];

  constructor(
    readonly device: LoopDevice,
    elements: Element[],
  ) {
    this.list = elements.map((element) => ({ element, memory: NO_MEMORY }));
  }

  /** Whether what the host reads and writes are copies, which `upload` and `download` keep in step. */
  get isStaged(): boolean {
    return !this.device.isHost;
  }

  /** Of all buffers. */
  get bytes(): number {
    return this.segments.reduce((total, segment) => total + (segment?.byteLength ?? 0), 0);
  }

  /** Gives a buffer new memory, of zeros. */
  allocate(id: number, length: number, { shared, copies }: { shared?: boolean; copies?: number } = {}): void {
    const { element } = this.list[id];
    const bytes = roundUp(length * ELEMENT_BYTES[element], 64);
    this.segments[id]?.release();
    const memory = (this.segments[id] = this.device.allocate(bytes * (copies ?? 1), { shared }));
    this.list[id] = { element, memory, copyBytes: copies && bytes };
    this.lengths[id] = copies ? memory.byteLength / ELEMENT_BYTES[element] : length;
    this.views[id] = this.device.isHost
      ? new VIEWS[element](memory.buffer as ArrayBuffer, memory.byteOffset, this.lengths[id])
      : undefined;
  }

  /** With those of all its copies. */
  lengthOf(id: number): number {
    return this.lengths[id] ?? 0;
  }

  /** A buffer's numbers, with those of all its copies. */
  numbers(id: number): Numbers {
    return (this.views[id] ??= new VIEWS[this.list[id].element](this.lengths[id] ?? 0));
  }

  doubles(id: number): Float64Array {
    return this.numbers(id) as Float64Array;
  }

  /** Lets the kernel see what was written to a buffer's numbers. */
  upload(id: number): void {
    if (this.isStaged) this.copyAll(this.list[id].memory, this.numbers(id), id);
  }

  /** A buffer's numbers, as the kernel has left them. */
  download(id: number): Numbers {
    if (this.isStaged) this.copyAll(this.numbers(id), this.list[id].memory, id);
    return this.numbers(id);
  }

  private copyAll(dst: Memory, src: Memory, id: number): void {
    this.device.copy(dst, src, ...runOfBytes(0, 0, this.numbers(id).byteLength));
  }

  /** For a buffer of 8-byte numbers. */
  fill(id: number, value: number): void {
    const { memory, element } = this.list[id];
    const one = (new VIEWS[element](1) as Float64Array).fill(value);
    this.device.copy(memory, one, { src: 0, dst: 0, dims: [{ count: this.lengths[id] ?? 0, src: 0, dst: 8 }] }, 8);
  }

  release(): void {
    for (const segment of this.segments) segment?.release();
  }
}
