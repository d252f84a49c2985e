// Runs the steps of a transform, and overlaps each exchange with the transforms beside it.
import type { Beside } from '../../pgas/graph/node.js';
import { allocateAmong } from '../../pgas/moves/storage.js';
import { deviceOf } from '../../src/device/devices.js';
import { expectUse } from '../../src/memory/arena.js';
import type { Memory } from '../../src/memory/memory.js';
import type { Segment } from '../../src/memory/segment.js';
import { fewestSlots, FIRST_WORKSPACE, roomIn, type SlotBudget } from './slots.js';
import type { Context, Step } from './step.js';

export class Chain {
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

  async run(
    context: Context,
    output: Memory,
    input: Memory,
    destroyInput: boolean,
    { rows, before, after }: Partial<Beside> = {},
  ): Promise<void> {
    const { steps } = this;
    const slots = this.slotsFor(roomIn(output, input, destroyInput));
    const memoryOf = (slot: number): Memory =>
      [input, output][slot] ??
      (this.workspaces[slot - FIRST_WORKSPACE] ??= allocateAmong(
        context.call.team,
        Math.max(...steps.map(({ to }) => to.ownBytes)),
        deviceOf(output),
      ));
    const operands = (i: number): [Context, Memory, Memory] => [context, memoryOf(slots[i + 1]), memoryOf(slots[i])];
    for (const [i, { from, to }] of steps.entries()) {
      expectUse(memoryOf(slots[i]), from.ownBytes);
      expectUse(memoryOf(slots[i + 1]), to.ownBytes);
    }
    // Of two steps that run together, the second must not write what the first has yet to read.
    const joins = (i: number): boolean => steps[i + 1]?.from === steps[i].to && slots[i + 2] !== slots[i];
    const tiles = steps.map((step, i) =>
      joins(i) && steps[i + 1].consumesTiles && !(i === 0 && before) ? step.tiles?.(...operands(i)) : undefined,
    );
    for (let i = 0; i < steps.length; i++) {
      if (tiles[i]) continue;
      const producer = tiles[i - 1];
      const banded = steps[i].yieldsBands && joins(i) && !tiles[i + 1] && !(i + 2 === steps.length && after);
      const consumer = banded ? steps[i + 1].bands?.(...operands(i + 1)) : undefined;
      await steps[i].run(...operands(i), {
        producer,
        consumer,
        rows,
        before: i === 0 ? before : undefined,
        after: i === steps.length - 1 ? after : undefined,
      });
      if (consumer) i++;
    }
  }

  /** Gives the workspaces back. The next run makes new ones. */
  trim(): void {
    this.workspaces.splice(0).forEach((workspace) => workspace.release());
  }
}
