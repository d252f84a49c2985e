// Runs some steps of a transform in turn, and overlaps each exchange with the transforms beside it.
import type { Beside } from '../../pgas/graph/node.js';
import type { Memory } from '../../src/memory/memory.js';
import type { Context, Step } from './step.js';

/** One run of a chain. Step i reads memory i, and writes the next. */
export interface ChainRun {
  context: Context;
  slots: number[];
  memories: Memory[];
  beside: Partial<Beside>;
}

/** The loops that run beside a step, which only the first and the last have. */
export const besideStep = ({ beside, slots }: ChainRun, i: number): Partial<Beside> => ({
  rows: beside.rows,
  before: i === 0 ? beside.before : undefined,
  after: i === slots.length - 2 ? beside.after : undefined,
});

export async function runSteps(steps: readonly Step[], run: ChainRun, first: number, end: number): Promise<void> {
  const { context, slots, memories } = run;
  const operands = (i: number): [Context, Memory, Memory] => [context, memories[i + 1], memories[i]];
  // Of two steps that run together, the second must not write what the first has yet to read.
  const joins = (i: number): boolean => i + 1 < end && steps[i + 1].from === steps[i].to && slots[i + 2] !== slots[i];
  const tiles = steps.map((step, i) =>
    i >= first && joins(i) && steps[i + 1].consumesTiles && !besideStep(run, i).before
      ? step.tiles?.(...operands(i))
      : undefined,
  );
  for (let i = first; i < end; i++) {
    if (tiles[i]) continue;
    const producer = tiles[i - 1];
    const banded = steps[i].yieldsBands && joins(i) && !tiles[i + 1] && !besideStep(run, i + 1).after;
    const consumer = banded ? steps[i + 1].bands?.(...operands(i + 1)) : undefined;
    await steps[i].run(...operands(i), { producer, consumer, ...besideStep(run, i) });
    if (consumer) i++;
  }
}
