// Runs a loop whose computed subscripts reach other ranks, one unit at a time. In each round, every rank answers the
// others' reads and takes their accumulations. See src/compiler/loops/logs.ts for the kernel's side.
import { allToAll, exchangeCounts, reversedCounts, type Counts } from '../../../src/comm/all-to-all.js';
import type { Call } from '../../../src/comm/call.js';
import type { LogPart } from '../../../src/compiler/loops/element.js';
import { updateAt } from '../../../src/device/access.js';
import { BATCH_ELEMENTS } from '../../../src/device/tiles.js';
import { allocate } from '../../../src/memory/allocator.js';
import type { Memory } from '../../../src/memory/memory.js';
import type { Segment } from '../../../src/memory/segment.js';
import { LOCATED_AT_ONCE, pickByIndex } from '../../../src/memory/index-lists.js';
import { wordsAnItem, wordsOf } from '../../../src/memory/items.js';
import { ITEMS } from '../../layout/dtypes.js';
import type { Layout } from '../../layout/layout.js';
import { locate } from '../../layout/locator.js';
import { wholeOf } from '../../layout/place.js';
import { putBack } from '../../moves/listed.js';
import type { Collection, Log, LoopPlan, Settled } from './plan-types.js';
import type { Workspace } from './workspace.js';

const doublesIn = ({ buffer, byteOffset, byteLength }: Memory): Float64Array =>
  new Float64Array(buffer, byteOffset, byteLength / 8);

/** The offsets of listed elements, which their owners now have. `positions` are their places in the list, in the order sent. */
interface Sent {
  counts: Counts;
  positions: Int32Array;
  offsets: Segment;
}

/** `shift` chooses among the replicas. */
async function sendOffsets(
  call: Call,
  layout: Layout,
  list: Float64Array,
  count: number,
  shift: number,
): Promise<Sent> {
  const owners = new Int32Array(count);
  const unsorted = new Float64Array(count);
  for (let first = 0; first < count; first += LOCATED_AT_ONCE) {
    const found = locate(layout, wholeOf(layout), list, first, Math.min(LOCATED_AT_ONCE, count - first));
    owners.set(found.owners ?? [], first);
    unsorted.set(found.offsets, first);
  }
  const ends = new Int32Array(call.team.size + 1);
  for (let i = 0; i < count; i++) ends[owners[i] + shift + 1]++;
  const sent = [...ends.subarray(1)];
  for (let rank = 1; rank < ends.length; rank++) ends[rank] += ends[rank - 1];
  const positions = new Int32Array(count);
  const segment = allocate(8 * count);
  const sorted = doublesIn(segment);
  for (let i = 0; i < count; i++) {
    const at = ends[owners[i] + shift]++;
    positions[at] = i;
    sorted[at] = unsorted[i];
  }
  const counts = await exchangeCounts(call, sent);
  const offsets = await allToAll(call, segment, counts, 8);
  segment.release();
  return { counts, positions, offsets };
}

class Batches {
  private readonly counters: Float64Array;
  private readonly capacities = new Map<number, number>();

  constructor(
    private readonly call: Call,
    private readonly plan: LoopPlan,
    private readonly workspace: Workspace,
    private readonly runUnit: (unit: number) => void,
  ) {
    this.counters = workspace.doubles(plan.counters);
    for (const log of plan.logs) this.makeRoom(log, 0);
  }

  private list(log: Log, part: LogPart): Float64Array {
    return this.workspace.doubles(log.parts[part] as number);
  }

  private collectionOf({ slot }: Log): Collection {
    return this.plan.collections.find((one) => one.slot === slot) as Collection;
  }

  /** Forgets what the log knows. */
  private makeRoom(log: Log, capacity: number): void {
    const { rank, item } = this.plan.signature.operands[log.slot];
    const coordinates = capacity * rank;
    const values = (capacity + 1) * item.parts;
    const lengths = {
      asked: coordinates,
      known: coordinates,
      targets: coordinates,
      answers: values,
      amounts: values,
      starts: BATCH_ELEMENTS + 1,
      knownStarts: BATCH_ELEMENTS + 1,
    };
    for (const [part, memory] of Object.entries(log.parts)) this.workspace.resize(memory, lengths[part as LogPart]);
    this.capacities.set(log.slot, capacity);
  }

  private run(unit: number, commits: boolean): void {
    const settings = this.workspace.doubles(this.plan.settings);
    for (const [i, { setting }] of this.plan.element.settings.entries()) {
      if (setting.kind === 'commits') settings[i] = Number(commits);
      if (setting.kind === 'capacity') settings[i] = this.capacities.get(setting.slot) as number;
    }
    this.counters.fill(0);
    this.runUnit(unit);
  }

  /** Lists what the unit needs, and returns whether all of it is known. */
  private probe(unit: number): boolean {
    this.run(unit, false);
    const needed = ({ counts }: Log): number => Math.max(this.counters[counts], this.counters[counts + 1]);
    const full = this.plan.logs.filter((log) => needed(log) > (this.capacities.get(log.slot) as number));
    for (const log of full) this.makeRoom(log, Math.ceil(1.25 * needed(log)));
    return full.length ? this.probe(unit) : this.counters[1] === 0;
  }

  /** Fetches what was asked. The list then counts as known. */
  private async answer(log: Log, { layout, memory }: Settled, count: number): Promise<void> {
    const { call, workspace } = this;
    const { counts, positions, offsets } = await sendOffsets(
      call,
      layout,
      this.list(log, 'asked'),
      count,
      layout.replicaShift(call.team.rank),
    );
    const values = allocate((offsets.byteLength / 8) * layout.itemBytes);
    if (values.byteLength)
      updateAt(workspace.list[memory].memory, ITEMS[layout.dtype], 'keep', doublesIn(offsets), values, values);
    const answers = await allToAll(call, values, reversedCounts(counts), layout.itemBytes);
    const width = wordsAnItem(layout.itemBytes);
    putBack(
      wordsOf(this.list(log, 'answers'), layout.itemBytes).subarray(width),
      wordsOf(answers, layout.itemBytes),
      width,
      positions,
    );
    for (const segment of [offsets, values, answers]) segment.release();
    const elements = count ? this.counters[0] : 0;
    this.list(log, 'known').set(this.list(log, 'asked').subarray(0, count * layout.shape.length));
    this.list(log, 'knownStarts').fill(count).set(this.list(log, 'starts').subarray(0, elements));
  }

  /** Owners take the accumulations in the order of the ranks, and of each rank's list. */
  private async deliver(log: Log, count: number): Promise<void> {
    const { call, workspace } = this;
    const { layers, item, operation } = this.collectionOf(log);
    const { layout, memory } = layers as NonNullable<Collection['layers']>;
    for (const shift of layout.replicaShifts) {
      const { counts, positions, offsets } = await sendOffsets(call, layout, this.list(log, 'targets'), count, shift);
      const sorted = allocate(count * layout.itemBytes);
      pickByIndex(
        wordsOf(this.list(log, 'amounts'), layout.itemBytes),
        positions,
        wordsAnItem(layout.itemBytes),
        wordsOf(sorted, layout.itemBytes),
      );
      const amounts = await allToAll(call, sorted, counts, layout.itemBytes);
      if (amounts.byteLength) updateAt(workspace.list[memory].memory, item, operation, doublesIn(offsets), amounts);
      for (const segment of [offsets, sorted, amounts]) segment.release();
    }
  }

  async runAll(): Promise<void> {
    const { call, plan, counters } = this;
    const { units } = plan.tiles;
    const reads = plan.logs.filter(({ source }) => source);
    let unit = 0;
    do {
      const isReady = unit < units && this.probe(unit);
      if (isReady) this.run(unit++, true);
      for (const log of plan.logs)
        if (log.parts.targets !== undefined)
          await this.deliver(log, isReady && plan.counts ? counters[log.counts + 1] : 0);
      if (isReady) for (const log of reads) this.list(log, 'knownStarts').fill(0);
      if (isReady && unit < units && reads.length) this.probe(unit);
      for (const log of reads) await this.answer(log, log.source as Settled, unit < units ? counters[log.counts] : 0);
    } while (await call.allreduce(unit < units, (a, b) => a || b));
  }
}

export const runInBatches = (...setting: ConstructorParameters<typeof Batches>): Promise<void> =>
  new Batches(...setting).runAll();
