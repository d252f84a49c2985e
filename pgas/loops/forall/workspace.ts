// The memory of one run of a loop.
import type { Membership } from '../../../src/comm/call.js';
import { runExchange } from '../../../src/comm/exchange/run.js';
import { DIRECT } from '../../../src/comm/exchange/settings.js';
import type { Launch } from '../../../src/device/device.js';
import { LoopMemories, NO_MEMORY } from '../../../src/device/loop-memories.js';
import { threadCount } from '../../../src/device/threads.js';
import { expectUse } from '../../../src/memory/arena.js';
import { asElement, ELEMENT_BYTES } from '../../../src/memory/items.js';
import { clamp, roundUp } from '../../../src/support/integers.js';
import { sum } from '../../../src/support/lists.js';
import { ITEMS } from '../../layout/dtypes.js';
import type { Given } from './operands.js';
import { type Outside, rulesFor } from './outside.js';
import type { LoopPlan, MemorySpec, Transfer } from './plan-types.js';

/** A workspace up to this size is kept for the plan's next run. */
const KEPT_BYTES = 2 ** 25;
/** What the threads' copies of scattered sums may take. */
const COPIES_BYTES = 2 ** 26;

const bytesOfSpec = ({ element, length }: MemorySpec): number => roundUp(length * ELEMENT_BYTES[element], 64);

export function keptBytes({ memories }: LoopPlan): number {
  return Math.min(KEPT_BYTES, sum(memories.map(bytesOfSpec)));
}

/** How many copies the scattered sums and the scratch vectors have, or 0 if the loop has none. One keeps the order of a sum fixed. */
function copiesOf({ memories, collections, element, tiles, device, workBytes }: LoopPlan): number {
  const bytes = sum(memories.filter(({ inCopies }) => inCopies).map(bytesOfSpec));
  if (!memories.some(({ inCopies }) => inCopies)) return 0;
  if (
    !device.worksInUnits ||
    element.batched ||
    collections.some(({ repeatable, partial = 0 }) => repeatable && memories[partial].inCopies)
  )
    return 1;
  // Clearing and folding a copy must cost less than it saves.
  return clamp(
    Math.floor(Math.min(COPIES_BYTES, workBytes) / bytes) || 1,
    1,
    Math.min(threadCount(), tiles.units || 1),
  );
}

export class Workspace extends LoopMemories {
  readonly launch: Launch;
  /** Whether its buffers still hold their first zeros. */
  isNew = true;

  constructor(
    private readonly team: Membership,
    private readonly plan: LoopPlan,
  ) {
    super(
      plan.device,
      plan.memories.map(({ element }) => element),
    );
    const { tiles, settings, results, counters, logs, element } = plan;
    const batch = element.batched ? { counters, logs: logs.map(({ parts }) => parts) } : undefined;
    this.launch = { tiles, memories: this, settings, results, copies: copiesOf(plan), threaded: false, batch };
    for (const [id, spec] of plan.memories.entries()) if (spec.length) this.resize(id, spec.length);
    for (const [id, { content }] of plan.memories.entries()) {
      if (!content?.length) continue;
      this.doubles(id).set(content);
      this.upload(id);
    }
  }

  /** Gives a buffer new memory, of zeros. */
  resize(id: number, length: number): void {
    const { shared, inCopies } = this.plan.memories[id];
    this.allocate(id, length, {
      shared: shared && this.team.size > 1,
      copies: inCopies ? this.launch.copies : undefined,
    });
    const { memory } = this.list[id];
    if (shared && memory.byteLength <= KEPT_BYTES) expectUse(memory, memory.byteLength);
  }

  /** The value of the option `outside` for an axis of an operand, or 0. */
  private outsideOf(outside: Outside | undefined, slot: number, axis: number): number {
    const { operands, along } = this.plan.signature;
    const rule = rulesFor(outside, operands[slot].rank, along)[axis];
    return typeof rule === 'number' ? rule : 0;
  }

  takeNumbers(given: Given[], outside?: Outside): void {
    const { plan } = this;
    const settings = this.doubles(plan.settings);
    for (let i = 0; i < settings.length; i++) {
      const { setting } = plan.element.settings[i];
      if (setting.kind === 'number')
        settings[i] = (given[setting.slot] as Extract<Given, { kind: 'number' }>).parts[setting.part];
      else
        settings[i] =
          setting.kind === 'outside' ? this.outsideOf(outside, setting.slot, setting.axis) : plan.fixedSettings[i];
    }
    for (const { slot, axis, memory } of plan.beyond) {
      this.numbers(memory)[0] = asElement(ITEMS[given[slot].dtype].element, this.outsideOf(outside, slot, axis));
    }
  }

  /** Starts the transfers. Each takes a tag, even where this rank has no part in it. */
  move(nextTag: () => number, transfers: readonly Transfer[]): Promise<unknown> | undefined {
    let moving: Promise<unknown>[] | undefined;
    for (const { exchange, dst, src } of transfers) {
      const tag = nextTag();
      if (exchange.local.length + exchange.sends.length + exchange.receives.length === 0) continue;
      if (exchange.sends.length + exchange.receives.length) this.team.runtime.stats.exchanges++;
      const args = {
        tag,
        dst: this.list[dst].memory,
        src: this.list[src].memory,
        update: 'replace' as const,
        settings: DIRECT,
        staged: this.isStaged,
      };
      (moving ??= []).push(runExchange(this.team, exchange, args));
    }
    return moving && (moving.length === 1 ? moving[0] : Promise.all(moving));
  }

  /** Lets go of the arrays. Returns whether the buffers are kept for another run. */
  finish(): boolean {
    const { memories } = this.plan;
    for (let id = 0; id < memories.length; id++) if (memories[id].array !== undefined) this.list[id].memory = NO_MEMORY;
    this.isNew = false;
    const isKept = this.bytes <= KEPT_BYTES;
    if (!isKept) this.release();
    return isKept;
  }
}
