// A job's names. One stands for an array that is kept, or for the newest snapshot that was published. The monitor serves snapshots,
// and says when each may go.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Call } from '../src/comm/call.js';
import type { Communicator } from '../src/comm/communicator.js';
import type { Job } from '../src/comm/job.js';
import type { MonitorPort } from '../src/comm/monitor-port.js';
import { HOST } from '../src/device/devices.js';
import { expectReuse } from '../src/memory/allocator.js';
import { stretchOf } from '../src/memory/memory.js';
import { collectGarbage } from '../src/memory/pressure.js';
import { FIELD, statusBlock } from '../src/memory/status-block.js';
import type { Snapshot } from '../src/monitor/snapshots/parts.js';
import { memoize } from '../src/support/cache.js';
import { ArgumentError } from '../src/support/errors.js';
import { show } from '../src/support/format.js';
import { ITEMS } from './layout/dtypes.js';
import { slicePlace } from './layout/slicing.js';
import { blockLayout } from './layout/templates.js';
import { move } from './moves/move.js';
import { onArrays, reading } from './moves/queue.js';
import { allocateFor, capacityBytes, Storage } from './moves/storage.js';
import { operandOf, textOf, type View, viewOf } from './moves/view.js';

export const MAX_NAME_LENGTH = 256;
const MAX_NAMES = 10_000;
/** Publishing waits if the monitor is so many snapshots behind, since it cannot discard them meanwhile. */
const MOST_UNLISTED = 4;

export function checkName(call: string, name: unknown): string {
  if (typeof name === 'string' && name.length > 0 && name.length <= MAX_NAME_LENGTH) return name;
  throw new ArgumentError(`${call}: the name must be a text of 1 to ${MAX_NAME_LENGTH} characters, not ${show(name)}.`);
}

export class Names {
  private readonly kept = new Map<string, View>();
  private readonly published = new Map<string, { snapshot: Snapshot; view: View }>();
  /** Of all snapshots that are not yet discarded. */
  private readonly storages = new Map<number, Storage>();
  private lastId = 0;
  /** On rank 0, the last that the monitor has been told to list. */
  private lastListed = 0;
  /** The last version of any name that has since stood for something else. A new name goes on from there. */
  private firstVersion = 0;
  private readonly monitor: MonitorPort;

  constructor(private readonly job: Job) {
    this.monitor = job.runtime.monitor;
  }

  private checkRoom(call: string, name: string): void {
    if (this.kept.has(name) || this.published.has(name) || this.kept.size + this.published.size < MAX_NAMES) return;
    throw new ArgumentError(`${call}: a job has at most ${MAX_NAMES} names. Use one again, or drop some.`);
  }

  /** Without an array, it takes the name away. */
  keep(name: string, array?: View): void {
    array?.storage.check('keep');
    if (array) this.checkRoom('keep', name);
    const hadArray = this.kept.delete(name);
    this.firstVersion = Math.max(this.firstVersion, this.published.get(name)?.snapshot.version ?? 0);
    this.published.delete(name);
    if (array) this.kept.set(name, array);
    if (this.job.runtime.rank === 0)
      this.monitor.post({ type: 'renamed', name, kept: array && { name, shape: array.shape, dtype: array.dtype } });
    // Only a collection shows whether the program still holds it.
    if (hadArray) collectGarbage();
  }

  keptUnder(name: string): View | undefined {
    if (this.kept.get(name)?.storage.isFreed) this.keep(name);
    return this.kept.get(name);
  }

  publishedUnder(name: string): View | undefined {
    return this.published.get(name)?.view;
  }

  hasName(storage: Storage): boolean {
    return [...this.kept.values()].some((view) => view.storage === storage);
  }

  private readonly discard = (id: number): void => {
    this.storages.get(id)?.free();
    this.storages.delete(id);
  };

  /** Collective on the world. It gives the new version. */
  publish(world: Communicator, name: string, source: View): Promise<number> {
    const { monitor } = this;
    const { dtype, shape } = source;
    this.checkRoom('publish', name);
    monitor.onDiscarded = this.discard;
    monitor.drain();
    const layout = blockLayout(world, dtype, shape.length ? shape : [1]);
    expectReuse(2 * capacityBytes(layout));
    const storage = Storage.create(world, layout, allocateFor(world, layout, HOST, false));
    const whole = viewOf(storage);
    const view = shape.length ? whole : { ...whole, shape, place: slicePlace(whole.place, [0]) };

    const body = async (call: Call): Promise<number> => {
      // The ranks take their numbers from the call, since one may have been refused on some alone.
      const id = await call.allreduce(this.lastId + 1, Math.max);
      const version = (this.published.get(name)?.snapshot.version ?? this.firstVersion) + 1;
      const snapshot = {
        id,
        name,
        version,
        dtype,
        item: ITEMS[dtype],
        shape: [...shape],
        rowsARank: layout.blockShape[0] || 1,
      };
      this.lastId = id;
      await move(call, operandOf(view), operandOf(source));
      this.storages.set(id, storage);
      monitor.post({ type: 'part', snapshot, memory: stretchOf(storage.memory) });
      while (world.rank === 0 && this.lastListed - statusBlock.numbers[FIELD.listedSnapshot] >= MOST_UNLISTED)
        await sleep(1);
      await call.combine();
      this.kept.delete(name);
      this.published.set(name, { snapshot, view });
      if (world.rank === 0) monitor.post({ type: 'published', snapshot });
      this.lastListed = id;
      return version;
    };

    return onArrays(world, `publish(${show(name)}, ${textOf(source)})`, [reading(source), view], body, undefined, [
      this,
    ]).catch((error: unknown) => {
      storage.free();
      throw error;
    });
  }
}

export const namesOf = memoize((job: Job) => new Names(job));
