// A command list: what one call does on this rank, as plain data. `execute.ts` runs it, natively as far as it can.
// Begin here. src/abi/commands.ts has the form of each command, and `loops.ts` cuts loops into tiles.
import { COMMAND, KIND, RUN, SWEEP, UNARY } from '../abi/commands.js';
import { ELEMENT } from '../abi/kernels.js';
import type { LoopProgram } from '../device/device.js';
import { NO_STEPS } from '../device/fft/spec.js';
import type { LoopMemory } from '../device/loop-memories.js';
import { allocate } from '../memory/allocator.js';
import { type Element, ELEMENT_BYTES, ELEMENTS } from '../memory/items.js';
import { addressOf, type Memory, memoryAt } from '../memory/memory.js';
import type { Segment } from '../memory/segment.js';
import { addon } from '../support/addon.js';

/** The list's own memory, as doubles. Small buffers and the numbers of loops lie in it. */
export const SCRATCH = 0;
const SCRATCH_BYTES = 2 ** 18;
const LINE_BYTES = 64;
const MAX_IDLE_LISTS = 4;
/** What the executor's own binding may use. Pages that it does not touch cost nothing. */
const FOR_BINDER = { words: 2 ** 13, memories: 2 ** 10, roomBytes: 2 ** 24 };

/** A loop that JavaScript runs: on the threads, which claim the tiles from each of `starts` to the next, or as a script. */
export interface ScriptedLoop {
  program: LoopProgram;
  starts?: number[];
}

const sharedDoubles = (length: number): Float64Array => new Float64Array(new SharedArrayBuffer(8 * length));

function lengthened(numbers: Float64Array, length: number): Float64Array {
  if (numbers.length >= length) return numbers;
  const longer = sharedDoubles(length);
  longer.set(numbers);
  return longer;
}

/** Sizes within an eighth of each other become one, so that the pool serves a sweep of them. */
function pooledSize(bytes: number): number {
  const grain = 2 ** Math.max(6, Math.floor(Math.log2(bytes)) - 3);
  return Math.ceil(bytes / grain) * grain;
}

export class CommandList {
  words = sharedDoubles(2 ** 10);
  /** The words that are written. */
  length = 0;
  /** The command to begin or go on with. */
  at = 0;
  /** What commands refer to that is no plain data. */
  readonly scripts: ScriptedLoop[] = [];
  readonly calls: (() => Promise<unknown> | void)[] = [];
  private readonly programs = new Set<object>();
  readonly run = sharedDoubles(RUN.length);
  /** Absent without the addon. */
  readonly runNatively = addon()?.executorOf(addressOf(this.run));
  readonly doubles: Float64Array;
  readonly scratchAddress: number;

  /** The table of memories. Each is some bytes into a holder, or has only an address. */
  private addresses = sharedDoubles(64);
  private lengths = sharedDoubles(64);
  private readonly holders: (Memory | undefined)[] = [];
  private readonly offsets: number[] = [];
  private elements = new Uint8Array(64);
  private room: Memory | undefined;
  private memories = 0;
  private readonly scratch: Memory;
  private scratchUsed = 0;
  private readonly segments: Segment[] = [];

  constructor(private readonly scratchBytes = SCRATCH_BYTES) {
    const { buffer, byteOffset } = (this.scratch = allocate(scratchBytes));
    this.doubles = new Float64Array(buffer, byteOffset, scratchBytes / 8);
    this.scratchAddress = addressOf(this.scratch);
    this.noteAddresses();
    this.addMemory(this.scratch, this.scratchAddress, 'f64', scratchBytes / 8);
  }

  private noteAddresses(): void {
    this.run[RUN.at.commands] = addressOf(this.words);
    this.run[RUN.at.addresses] = addressOf(this.addresses);
    this.run[RUN.at.lengths] = addressOf(this.lengths);
  }

  /** Gives the place of so many more words. It may replace `words`. */
  extend(count: number): number {
    const at = this.length;
    this.length += count;
    if (this.length > this.words.length) {
      this.words = lengthened(this.words, 2 * this.length);
      this.noteAddresses();
    }
    return at;
  }

  /** Begins a command, which the next one follows. */
  add(kind: number, count: number): number {
    const at = this.extend(count);
    this.words[at + COMMAND.at.kind] = kind;
    this.words[at + COMMAND.at.next] = this.length;
    return at;
  }

  addUnary(kind: number, subject: number): number {
    const at = this.add(kind, UNARY.length);
    this.words[at + UNARY.at.subject] = subject;
    return at;
  }

  /** Work that only JavaScript can do. If it gives a promise, the list waits for that. */
  addCall(call: () => Promise<unknown> | void): void {
    this.addUnary(KIND.call, this.calls.length);
    this.calls.push(call);
  }

  /** A program of a transform's kernels, as `SweepSink` describes it. Only the addon can run it. */
  addSweep(program: { address: number }, src: number, dst: number, index: number, count = 1, steps = NO_STEPS): void {
    const at = this.add(KIND.sweep, SWEEP.length);
    this.programs.add(program);
    this.words.set([program.address, src, dst, index, count, ...steps], at + SWEEP.at.program);
  }

  /** A request of src/device/cpu/algebra.c that needs no memory of its own. Only the addon can run it. */
  addAlgebra(request: readonly number[]): void {
    const at = this.add(KIND.algebra, COMMAND.length + request.length);
    this.words.set(request, at + COMMAND.length);
  }

  end(): void {
    this.add(KIND.end, COMMAND.length);
  }

  /** Enters `length` numbers in the table, and gives their place there. `address` is that of the first. */
  addMemory(holder: Memory | undefined, address: number, element: Element, length: number, offsetBytes = 0): number {
    const id = this.memories++;
    if (id === this.addresses.length) this.growTable(2 * id);
    this.addresses[id] = address;
    this.lengths[id] = length;
    this.holders[id] = holder;
    this.offsets[id] = offsetBytes;
    this.elements[id] = ELEMENT[element];
    return id;
  }

  private growTable(memories: number): void {
    const elements = new Uint8Array(memories);
    elements.set(this.elements);
    this.elements = elements;
    this.addresses = lengthened(this.addresses, memories);
    this.lengths = lengthened(this.lengths, memories);
    this.noteAddresses();
  }

  /** Makes room for the executor to write the commands and the table itself. Its buffers lie in `room`. */
  forBinder(): { room: Memory; mostWords: number; mostMemories: number; elements: Uint8Array } {
    const { words, memories, roomBytes } = FOR_BINDER;
    if (this.words.length < words) this.words = sharedDoubles(words);
    this.growTable(Math.max(memories, this.addresses.length));
    this.room ??= new Uint8Array(new SharedArrayBuffer(roomBytes));
    return { room: this.room, mostWords: words, mostMemories: memories, elements: this.elements };
  }

  /** Says where a memory lies that was entered without a place: so many bytes into another. */
  placeWithin(id: number, outer: number, offsetBytes: number): void {
    this.addresses[id] = this.addresses[outer] + offsetBytes;
    this.holders[id] = this.holders[outer];
    this.offsets[id] = this.offsets[outer] + offsetBytes;
  }

  /** Memory that lasts as long as the list, and is not zeroed. With `shared`, the ranks of this host can reach it. */
  addSegment(bytes: number, shared = false): Segment {
    const segment = allocate(pooledSize(bytes), { zeroed: false, shared });
    this.segments.push(segment);
    return segment;
  }

  /** New memory for so many numbers, which is not zeroed. */
  addBuffer(element: Element, length: number): number {
    const bytes = length * ELEMENT_BYTES[element];
    const at = (this.scratchUsed + LINE_BYTES - 1) & -LINE_BYTES;
    // The second half is kept for numbers.
    if (at + bytes > this.scratchBytes / 2) {
      const segment = this.addSegment(bytes);
      return this.addMemory(segment, addressOf(segment), element, length);
    }
    this.scratchUsed = at + bytes;
    return this.addMemory(this.scratch, this.scratchAddress + at, element, length, at);
  }

  /** Gives the place among `doubles` of so many new ones, which are not zeroed. */
  addDoubles(count: number): number {
    const at = (this.scratchUsed + 7) >> 3;
    this.scratchUsed = 8 * (at + count);
    if (this.scratchUsed > this.scratchBytes) throw new RangeError('A command list has too many numbers');
    return at;
  }

  /** Enters some of `doubles` in the table. */
  memoryOfDoubles(at: number, count: number, element: Element = 'f64'): number {
    return this.addMemory(this.scratch, this.scratchAddress + 8 * at, element, count, 8 * at);
  }

  elementOf(id: number): Element {
    return ELEMENTS[this.elements[id]];
  }

  /** That of another rank has only an address, and not even that before the ranks have met. */
  memoryOf(id: number): Memory {
    const holder = this.holders[id];
    const byteLength = this.lengths[id] * ELEMENT_BYTES[this.elementOf(id)];
    if (!holder) return this.memoryAt(this.addresses[id], byteLength);
    return { buffer: holder.buffer, byteOffset: holder.byteOffset + this.offsets[id], byteLength };
  }

  private memoryAt(address: number, byteLength: number): Memory {
    for (const own of [this.scratch, this.room]) {
      const offset = own ? address - addressOf(own) : -1;
      if (own && offset >= 0 && offset < own.byteLength)
        return { buffer: own.buffer, byteOffset: own.byteOffset + offset, byteLength };
    }
    return memoryAt(address, byteLength);
  }

  /** The table, as a loop in JavaScript or on the threads takes it. */
  loopMemories(): LoopMemory[] {
    return Array.from({ length: this.memories }, (_, id) => ({
      memory: this.memoryOf(id),
      element: this.elementOf(id),
    }));
  }

  /** Forgets its commands and its memories. */
  clear(): void {
    const { holders, segments, scripts, calls } = this;
    for (let id = SCRATCH + 1; id < this.memories; id++) holders[id] = undefined;
    while (segments.length) (segments.pop() as Segment).release();
    if (scripts.length + calls.length) scripts.length = calls.length = 0;
    if (this.programs.size) this.programs.clear();
    this.memories = SCRATCH + 1;
    this.length = this.at = this.scratchUsed = 0;
  }
}

const idle: CommandList[] = [];

/** An empty list with room for so many doubles. */
export function takeList(doubles = 0): CommandList {
  if (8 * doubles > SCRATCH_BYTES / 2) return new CommandList(16 * doubles);
  return idle.pop() ?? new CommandList();
}

export function giveBack(list: CommandList): void {
  list.clear();
  if (idle.length < MAX_IDLE_LISTS && 8 * list.doubles.length === SCRATCH_BYTES) idle.push(list);
}
