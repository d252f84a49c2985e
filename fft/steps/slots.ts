// Picks the memory that each step of a chain writes, so that input and output are reused and a workspace is the last resort.
import type { Layout } from '../../pgas/layout/layout.js';
import type { Memory } from '../../src/memory/memory.js';
import type { Step } from './step.js';

export const INPUT = 0;
export const OUTPUT = 1;
export const FIRST_WORKSPACE = 2;
const MAX_WORKSPACES = 3;

/** The slot of memory that each step writes, or nothing if `workspaces` are too few. Steps stay in place where they can. */
function assignSlots(
  steps: readonly Step[],
  { bytes: room, start }: SlotBudget,
  workspaces: number,
  bytesOf: (layout: Layout) => number,
): number[] | undefined {
  const slots = [...room, ...Array<number>(workspaces).fill(Infinity)];
  let paths = [{ slots: [start], cost: 0 }];
  for (const { to, inPlace, apart } of steps) {
    const longer = slots.flatMap((bytes, slot) =>
      paths
        .filter(({ slots: path }) => bytesOf(to) <= bytes && inPlace !== (path.at(-1) === slot ? 'never' : 'must'))
        .filter(({ slots: path }) => !apart || path.at(-2) !== slot)
        .map(({ slots: path, cost }) => ({ slots: [...path, slot], cost: cost + Number(path.at(-1) !== slot) })),
    );
    // Only its last two slots bear on how a path can go on.
    const end = ({ slots: path }: (typeof paths)[number]): string => path.slice(-2).join();
    paths = longer
      .sort((a, b) => a.cost - b.cost)
      .filter((path, i) => longer.findIndex((one) => end(one) === end(path)) === i);
  }
  return paths.find(({ slots: path }) => path.at(-1) === OUTPUT)?.slots;
}

/** The slot that the data starts in, then the one that each step writes, with as few workspaces as will do. */
export function fewestSlots(steps: readonly Step[], room: SlotBudget, bytesOf: (layout: Layout) => number): number[] {
  for (let workspaces = 0; workspaces <= MAX_WORKSPACES; workspaces++) {
    const slots = assignSlots(steps, room, workspaces, bytesOf);
    if (slots) return slots;
  }
  throw new Error('The steps of a transform do not fit together');
}

/** The bytes of the input and the output that steps may write, and the slot that the data starts in. */
export interface SlotBudget {
  bytes: [input: number, output: number];
  start: number;
}

/** The two memories are the same or apart. */
export const roomIn = (output: Memory, input: Memory, destroyInput: boolean): SlotBudget => ({
  bytes: [destroyInput && input !== output ? input.byteLength : -1, output.byteLength],
  start: input === output ? OUTPUT : INPUT,
});
