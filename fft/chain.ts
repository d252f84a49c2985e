// A distributed transform is a chain of steps. This runs one: it picks the memory for each step, so that input and
// output are reused and a workspace is the last resort, and it overlaps a transform with the exchange after it.
import type { GlobalArray, Memory, MoveOptions, Producer, Section, Steps } from '../pgas/index.js';
import { allocate, discard } from '../src/kernels/memory.js';
import type { Form } from './form.js';
import type { FullTuning } from './tuning.js';

/** Seconds on this rank. */
export interface Timings {
  fft: number;
  /** Copying data within the rank, into frames and out of them. */
  pack: number;
  /** Waiting for exchanges, beyond the packing. */
  wait: number;
  total: number;
}

export class Context {
  readonly timings: Timings = { fft: 0, pack: 0, wait: 0, total: 0 };

  constructor(
    readonly steps: Steps,
    readonly tuning: FullTuning,
  ) {}

  async move(dst: Section, src: Section, producer?: Producer): Promise<void> {
    const { packSeconds, waitSeconds } = await this.steps.move(dst, src, { ...(this.tuning as MoveOptions), producer });
    this.timings.pack += packSeconds;
    this.timings.wait += waitSeconds;
  }
}

export interface Step {
  /** Consecutive steps may read one memory under different forms. */
  from: Form;
  to: Form;
  /** Whether the result may, must not or must overwrite the source. */
  inPlace: 'may' | 'never' | 'must';
  /** Whether `run` takes a producer of its source. */
  consumesTiles?: boolean;
  run: (context: Context, dst: GlobalArray, src: GlobalArray, producer?: Producer) => Promise<void> | void;
  /** The same work as tiles, if it can be cut up. */
  tiles?: (context: Context, dst: GlobalArray, src: GlobalArray) => Producer | undefined;
  describe: (tuning: FullTuning) => string;
}

const [INPUT, OUTPUT, FIRST_WORKSPACE] = [0, 1, 2];

/** The slot of memory that each step writes, or nothing if `workspaces` are too few. Steps stay in place where they can. */
function assignSlots(
  steps: readonly Step[],
  room: readonly number[],
  start: number,
  workspaces: number,
): number[] | undefined {
  const slots = [...room, ...Array<number>(workspaces).fill(Infinity)];
  let paths = [{ slots: [start], cost: 0 }];
  for (const { to, inPlace } of steps) {
    paths = slots.flatMap((bytes, slot) => {
      const options = paths
        .filter(({ slots: path }) => to.bytes <= bytes && inPlace !== (path.at(-1) === slot ? 'never' : 'must'))
        .map(({ slots: path, cost }) => ({ slots: [...path, slot], cost: cost + Number(path.at(-1) !== slot) }));
      return options.sort((a, b) => a.cost - b.cost).slice(0, 1);
    });
  }
  return paths.find(({ slots: path }) => path.at(-1) === OUTPUT)?.slots;
}

export class Chain {
  private workspaces: Memory[] = [];
  private readonly assignments = new Map<string, number[]>();

  constructor(readonly steps: readonly Step[]) {}

  private slotsFor(room: number[], start: number): number[] {
    const key = `${room.join()} ${start}`;
    let slots = this.assignments.get(key);
    for (let workspaces = 0; !slots; workspaces++) {
      if (workspaces > 2) throw new Error('The steps of a transform do not fit together');
      slots = assignSlots(this.steps, room, start, workspaces);
    }
    this.assignments.set(key, slots);
    return slots;
  }

  /** The two memories are the same or apart. */
  async run(context: Context, output: Memory, input: Memory, destroyInput: boolean): Promise<void> {
    const { steps } = this;
    const slots = this.slotsFor(
      [destroyInput && input !== output ? input.byteLength : -1, output.byteLength],
      input === output ? OUTPUT : INPUT,
    );
    const memoryOf = (slot: number): Memory =>
      [input, output][slot] ??
      (this.workspaces[slot - FIRST_WORKSPACE] ??= allocate(Math.max(...steps.map(({ to }) => to.bytes))));
    let producer: Producer | undefined;
    for (const [i, step] of steps.entries()) {
      const [dst, src] = [step.to.over(memoryOf(slots[i + 1])), step.from.over(memoryOf(slots[i]))];
      // Arriving data must not land on input that later tiles have yet to read.
      const overlaps = steps[i + 1]?.consumesTiles && steps[i + 1].from === step.to && slots[i + 2] !== slots[i];
      const tiles = overlaps ? step.tiles?.(context, dst, src) : undefined;
      if (!tiles) await step.run(context, dst, src, producer);
      producer = tiles;
    }
  }

  /** Gives the workspaces back. The next run makes new ones. */
  trim(): void {
    this.workspaces.forEach((memory) => discard(memory));
    this.workspaces = [];
  }
}
