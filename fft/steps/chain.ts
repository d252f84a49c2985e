// The steps of a transform, with their workspaces. Each run finds the command list for its memory, or has one written.
import type { Beside } from '../../pgas/graph/node.js';
import { eagerExchangeOf } from '../../pgas/moves/move.js';
import { allocateAmong } from '../../pgas/moves/storage.js';
import type { Membership } from '../../src/comm/call.js';
import { checkExchangeOptions, isAlwaysDirect } from '../../src/comm/exchange/settings.js';
import type { Exchange } from '../../src/comm/exchange/types.js';
import { deviceOf } from '../../src/device/devices.js';
import { expectUse } from '../../src/memory/arena.js';
import { addressOf, isOnHost, type Memory, overlap } from '../../src/memory/memory.js';
import type { Segment } from '../../src/memory/segment.js';
import { addon } from '../../src/support/addon.js';
import { Cache, memoize } from '../../src/support/cache.js';
import { hashWords } from '../../src/support/hash.js';
import type { FullTuning } from '../tuner/tuning.js';
import { Announcement } from './announcement.js';
import { ChainList } from './chain-list.js';
import { fewestSlots, FIRST_WORKSPACE, roomIn, type SlotBudget } from './slots.js';
import type { Context, Step } from './step.js';

/** How many sets of arrays a chain remembers its list for. */
const MAX_LISTS = 16;
/** With more on a rank, the copies of an exchange gain from the threads and from streaming stores. */
const MAX_SMALL_BYTES = 2 ** 20;

let tunings = 0;
const numberOfTuning = memoize((_: FullTuning) => ++tunings);

export class Chain {
  private readonly lists = new Cache<ChainList, number>(MAX_LISTS);
  private announcement: Announcement | undefined;
  private exchanges: (Exchange | undefined)[] | null | undefined;
  private readonly assignments = new Map<string, number[]>();
  private readonly workspaces: Segment[] = [];

  constructor(readonly steps: readonly Step[]) {}

  private slotsFor(room: SlotBudget): number[] {
    const key = `${room.bytes.join()} ${room.start}`;
    if (!this.assignments.has(key))
      this.assignments.set(
        key,
        fewestSlots(this.steps, room, ({ ownBytes }) => ownBytes),
      );
    return this.assignments.get(key) as number[];
  }

  /** The exchange of each step that is one. Null if any has bulk to move. */
  private smallExchanges({ runtime }: Membership): (Exchange | undefined)[] | null {
    const exchanges: (Exchange | undefined)[] = [];
    for (const [i, { assignment, from, to }] of this.steps.entries()) {
      if (!assignment) continue;
      if (Math.max(from.ownBytes, to.ownBytes) > MAX_SMALL_BYTES) return null;
      if (!(exchanges[i] = eagerExchangeOf(runtime, assignment, to.dtype))) return null;
    }
    return exchanges;
  }

  private memoriesOf(team: Membership, slots: number[], output: Memory, input: Memory): Memory[] {
    const { steps, workspaces } = this;
    const newWorkspace = (): Segment =>
      allocateAmong(team, Math.max(...steps.map(({ to }) => to.ownBytes)), deviceOf(output), false);
    const memories = slots.map(
      (slot) => [input, output][slot] ?? (workspaces[slot - FIRST_WORKSPACE] ??= newWorkspace()),
    );
    for (let i = 0; i < steps.length; i++) {
      expectUse(memories[i], steps[i].from.ownBytes);
      expectUse(memories[i + 1], steps[i].to.ownBytes);
    }
    return memories;
  }

  /** It begins with a meeting, so the ranks need not have agreed on the call. */
  async run(
    context: Context,
    output: Memory,
    input: Memory,
    destroyInput: boolean,
    beside: Partial<Beside> = {},
  ): Promise<void> {
    const { steps } = this;
    const { call, tuning } = context;
    const { team } = call;
    const slots = this.slotsFor(roomIn(output, input, destroyInput));
    const memories = this.memoriesOf(team, slots, output, input);
    const reached = steps.flatMap(
      ({ sharing }, i) => sharing?.reached.map((side) => memories[side === 'src' ? i : i + 1]) ?? [],
    );
    const announcement = (this.announcement ??= new Announcement(team, reached.length));
    const hasAddresses = addon() !== null && isOnHost(output) && isOnHost(input);
    if (this.exchanges === undefined) this.exchanges = this.smallExchanges(team);
    const suitsCommands = (_: unknown, i: number): boolean =>
      !overlap(memories[i], memories[i + 1]) && isAlwaysDirect(team, checkExchangeOptions(tuning));
    const areSmall = hasAddresses && !!this.exchanges?.every(suitsCommands);
    await announcement.make(call, areSmall, tuning.gatherBytes, reached);

    const loops = Number(!!beside.before) + 2 * Number(!!beside.after);
    const places = memories.flatMap((memory, i) => [slots[i], hasAddresses ? addressOf(memory) : 0, memory.byteLength]);
    const key = hashWords(Float64Array.of(numberOfTuning(tuning), loops, hashWords(announcement.told), ...places));
    const run = { context, slots, memories, beside };
    const write = (): ChainList =>
      new ChainList(steps, run, announcement, announcement.areAllSmall ? (this.exchanges ?? []) : undefined);
    await this.lists.get(key, write, ({ bytes }) => bytes).run(run);
  }

  /** Gives the workspaces back. The next run makes new ones. */
  trim(): void {
    this.workspaces.splice(0).forEach((workspace) => workspace.release());
  }
}
